import { quoterOf, TABLES } from './data.mjs';

/** Aliases that collide with tables, with the tables of a policy's condition, and with each other's columns. */
const ALIASES = ['x', 'y', 'a', 'b', 'acl', 'id', 'Mixed Case', 'se"le`ct', "it's", 'from', 'ünï', '--', '/*'];
const MARK = '\u0001';
/** Cross joins of CTEs can reach billions of rows. */
const MOST_ROWS = 4 ** 9;

/** Writes random statements over the oracle's tables. Every result is deterministic as a bag of rows. */
export class Writer {
  #serial = 0;

  /** `prefix` stands before the name of every table. */
  constructor(dice, engine, { masked = 12, prefix = '' } = {}) {
    Object.assign(this, { dice, kind: engine.kind, quote: quoterOf(engine), masked, prefix, values: [], largest: 0 });
    /** Whether the engine has windows, CTEs, `except`, `intersect` and `natural inner join`. */
    this.modern = !engine.isMySql57;
  }

  /** Bindings are numbered in the text, as parts are not written in the order in which they stand. */
  finish(text) {
    const bindings = [];
    const sql = text.replace(
      new RegExp(`${MARK}(\\d+)${MARK}`, 'g'),
      (_, index) => (bindings.push(this.values[index]), '?'),
    );
    return { sql, bindings, huge: this.largest > MOST_ROWS };
  }

  bind(value) {
    return `${MARK}${this.values.push(value) - 1}${MARK}`;
  }

  name(text) {
    if (!/^[a-z]\w*$/.test(text) || ['order', 'select', 'from'].includes(text)) return this.quote(text);
    return this.dice.once(4) ? this.quote(text) : text;
  }

  gap() {
    return this.dice.once(12) ? this.dice.pick([' /* a, b */ ', ' -- from b\n', '\n\t']) : ' ';
  }

  fresh(taken) {
    const odd = this.dice.pick(ALIASES);
    return this.dice.once(2) && !taken.includes(odd) ? odd : `r${++this.#serial}`;
  }

  literal(type, bound = false) {
    const value = type === 'int' ? this.dice.below(8) : this.dice.pick(['1', '2', 'poison', 'm1']);
    return bound && this.dice.once(2) ? this.bind(value) : type === 'int' ? String(value) : `'${value}'`;
  }

  /** `scope` is a list of levels, the innermost first, each a list of relations. */
  column(scope, type, test = () => true) {
    const level = scope.length > 1 && this.dice.once(4) ? 1 : 0;
    const shadowed = scope
      .slice(0, level)
      .flat()
      .map((relation) => relation.name);
    const wanted = (column) => column.type === type && test(column) && (!column.secret || this.dice.once(this.masked));
    const choices = scope[level]
      .filter(({ name }) => !shadowed.includes(name))
      .flatMap((relation) => relation.columns.filter(wanted).map((column) => ({ relation, column })));
    if (choices.length === 0) return undefined;
    const { relation, column } = this.dice.pick(choices);
    const unique =
      scope
        .slice(0, level + 1)
        .flat()
        .flatMap(({ columns }) => columns)
        .filter(({ name }) => name === column.name).length === 1;
    return {
      ...column,
      sql:
        unique && !scope.qualified && this.dice.once(2)
          ? this.name(column.name)
          : `${this.name(relation.name)}.${this.name(column.name)}`,
    };
  }

  value(scope, type, depth) {
    const plain = () => this.column(scope, type)?.sql ?? this.literal(type);
    if (depth <= 0) return plain();
    const inner = () => this.value(scope, type, depth - 1);
    return this.dice.run(
      plain,
      plain,
      plain,
      () => `coalesce(${inner()}, ${this.literal(type)})`,
      () => `case when ${this.condition(scope, depth - 1)} then ${inner()} else ${inner()} end`,
      () => (type === 'int' ? `(${inner()} ${this.dice.pick(['+', '*', '-'])} ${inner()})` : `lower(${inner()})`),
      () =>
        this.subquery(
          scope,
          depth,
          (own) => `${this.dice.pick(['min', 'max'])}(${this.column([own[0]], type)?.sql ?? this.literal(type)})`,
        ),
    );
  }

  /** Raises an error on the hidden rows, and on no others. */
  hazard(scope) {
    const stored = (type) => this.column(scope, type, (column) => column.tame)?.sql ?? (type === 'int' ? '1' : "'1'");
    return this.dice.run(
      ...{
        postgres: [() => `cast(${stored('text')} as int) > 1`, () => `100 / ${stored('int')} > 30`],
        mariadb: [
          () => `exp(${stored('int')}) > 3`,
          () => `${stored('int')} + 9223372036854775000 > 9223372036854775001`,
        ],
        sqlite: [
          () => `json_extract(${stored('text')}, '$') > 1`,
          () => `abs(-9223372036854775807 - (${stored('int')} = 1000)) > 0`,
        ],
      }[this.kind],
    );
  }

  condition(scope, depth) {
    const { dice } = this;
    const type = dice.pick(['int', 'int', 'text']);
    const left = () => this.column(scope, type)?.sql ?? this.literal(type);
    const not = dice.once(3) ? 'not ' : '';
    const inner = () => this.condition(scope, depth - 1);
    return dice.run(
      () => `${left()} ${dice.pick(['=', '<>', '<', '>='])} ${this.literal(type, true)}`,
      () => `${left()} ${dice.pick(['=', '=', '<='])} ${this.value(scope, type, depth - 1)}`,
      () => `${left()} is ${not}null`,
      () =>
        `${left()} ${not}in (${dice.some(4, () => this.bind(type === 'int' ? dice.below(8) : String(dice.below(4)))).join(', ')})`,
      () =>
        type === 'int'
          ? `${left()} ${not}between 1 and ${this.literal(type, true)}`
          : `${left()} ${not}like ${this.bind(dice.pick(['p%', '_', '%1']))}`,
      () => (dice.once(2) ? this.hazard(scope) : `${left()} is not null`),
      depth > 0 && (() => `${inner()}${this.gap()}or ${inner()}`),
      depth > 0 && (() => `${inner()} and${this.gap()}${inner()}`),
      depth > 0 && (() => `${not}(${inner()})`),
      depth > 0 && (() => `${not}exists ${this.subquery(scope, depth, () => dice.pick(['1', '*']))}`),
      depth > 0 &&
        (() =>
          `${left()} ${not}in ${this.subquery(scope, depth, (own) => this.column([own[0]], type)?.sql ?? this.literal(type))}`),
    );
  }

  subquery(outer, depth, item) {
    const from = this.from(depth - 1, outer.ctes, 2);
    const scope = this.scope(from.relations, outer.ctes, outer);
    return `(select ${item(scope)} from ${from.sql}${this.dice.once(4) ? '' : ` where ${this.condition(scope, depth - 1)}`})`;
  }

  scope(relations, ctes, outer = []) {
    return Object.assign([relations, ...outer], { ctes, qualified: outer.qualified });
  }

  relation(depth, ctes = [], taken = [], lateral) {
    const { dice } = this;
    const tables = Object.entries(TABLES).filter(([name]) => !ctes.some((cte) => cte.name === name));
    const stored = tables.map(([name, columns]) => ({
      name,
      prefix: this.prefix,
      size: 4,
      columns: Object.entries(columns).map(([column, type]) => ({
        name: column,
        type,
        secret: column === 'm' || column === 'z',
        tame: ['n', 't', 'two words'].includes(column),
      })),
    }));
    if (depth > 0 && dice.once(4)) {
      const correlated = lateral && this.kind === 'postgres' && dice.once(2);
      const { sql, columns, size } = this.query(depth - 1, ctes, {
        outer: correlated ? this.scope(lateral, ctes) : undefined,
      });
      const name = this.fresh(taken);
      return {
        sql: `${correlated ? 'lateral ' : ''}(${sql}) ${dice.pick(['as ', ''])}${this.name(name)}`,
        name,
        columns,
        size,
      };
    }
    const { name, columns, size, prefix = '' } = dice.pick([...stored, ...ctes, ...ctes]);
    const alias = taken.includes(name) || dice.once(2) ? this.fresh(taken) : undefined;
    return {
      sql: prefix + this.name(name) + (alias ? `${dice.pick([' as ', ' '])}${this.name(alias)}` : ''),
      name: alias ?? name,
      columns,
      size,
    };
  }

  from(depth, ctes, most = 3, taken = []) {
    const { dice } = this;
    const first = this.relation(depth, ctes, taken);
    const relations = [first];
    let [sql, chain] = [first.sql, [first]];
    for (let more = dice.below(most); more > 0; more--) {
      const type = dice.pick([
        'join',
        'left join',
        'left outer join',
        'right join',
        this.kind === 'mariadb' ? 'inner join' : 'full join',
        'cross join',
        ',',
      ]);
      const names = [...taken, ...relations.map(({ name }) => name)];
      const nested = type !== ',' && dice.once(6) ? this.from(0, ctes, 2, names) : undefined;
      const next = nested
        ? nested.relations
        : [this.relation(depth, ctes, names, /right|full/.test(type) ? undefined : [...relations])];
      const sees = Object.assign(this.scope([...chain, ...next], ctes), { qualified: true });
      const key = (side) => this.column(Object.assign([side], { qualified: true }), 'int')?.sql ?? '1';
      const common =
        chain.length === 1 && next.length === 1
          ? chain[0].columns.filter(({ name, type: kind }) =>
              next[0].columns.some((other) => other.name === name && other.type === kind && !other.secret),
            )
          : [];
      let [prefix, link] = ['', ''];
      if (type.endsWith('join') && type !== 'cross join') {
        if (common.length > 0 && dice.once(4))
          [prefix, link] =
            dice.once(3) && (this.modern || type !== 'inner join')
              ? ['natural ', '']
              : ['', ` using (${this.name(dice.pick(common).name)})`];
        else
          link = ` on ${key(chain)} = ${key(next)}${dice.once(2) ? ` ${type === 'full join' ? 'and' : dice.pick(['and', 'or'])} ${type === 'full join' ? `(${this.condition(sees, 0)})` : this.condition(sees, depth)}` : ''}`;
      }
      sql += `${this.gap()}${prefix}${type} ${next.length > 1 ? `(${nested.sql})` : next[0].sql}${link}`;
      chain = type === ',' ? next : [...chain, ...next];
      relations.push(...next);
    }
    const size = relations.reduce((product, each) => product * each.size, 1);
    this.largest = Math.max(this.largest, size);
    return { sql, relations, size };
  }

  /** With `types`, it has just those columns; with `top`, they need no distinct names. */
  select(depth, ctes, { types, top, outer }) {
    const { dice } = this;
    const from = this.from(depth, ctes);
    const scope = this.scope(from.relations, ctes, outer);
    const names = [];
    const item = (sql, column) => {
      if (top && dice.once(2)) return { ...column, sql };
      const name = column.name && !names.includes(column.name) && dice.once(2) ? column.name : this.fresh(names);
      names.push(name);
      return { ...column, name, sql: `${sql} as ${this.name(name)}` };
    };
    const wanted = types ?? dice.some(3, () => dice.pick(['int', 'int', 'text']));
    const own = Object.assign([from.relations], { ctes, qualified: true });
    let items;
    let [tail, head] = ['', ''];
    if (dice.once(4)) {
      const key = dice.once(3) ? undefined : this.column(own, 'int');
      const aggregate = (type) =>
        type === 'int'
          ? dice.run(
              () => 'count(*)',
              () => `count(distinct ${this.value(own, type, 0)})`,
              () => `min(${this.value(own, type, 1)})`,
            )
          : `max(${this.value(own, type, 0)})`;
      items = wanted.map((type, index) =>
        key && index === 0 && type === 'int' ? item(key.sql, key) : item(aggregate(type), { type }),
      );
      tail = `${key ? ` group by ${key.sql}` : ''}${dice.once(3) ? ` having count(*) ${dice.pick(['>', '<>'])} ${this.literal('int', true)} or ${aggregate('int')} = 2` : ''}`;
    } else if (!types && dice.once(3)) {
      const relation = dice.pick(from.relations);
      const all = (top || from.relations.length === 1) && dice.once(2);
      items = [{ sql: all ? '*' : `${this.name(relation.name)}.*`, star: relation.columns }];
    } else {
      head = dice.once(6) ? 'distinct ' : '';
      items = wanted.map((type) => {
        const column = dice.once(3) ? undefined : this.column(scope, type, () => true);
        if (column) return item(column.sql, column);
        return item(
          type === 'int' && this.modern && dice.once(4)
            ? `count(*) over (partition by ${this.column(own, type)?.sql ?? 'null'})`
            : this.value(scope, type, depth),
          { type },
        );
      });
    }
    const where = dice.once(3) ? '' : `${this.gap()}where ${this.condition(scope, depth)}`;
    const sql = `select ${head}${items.map((each) => each.sql).join(', ')}${this.gap()}from ${from.sql}${where}${tail}`;
    return {
      sql,
      columns: items.flatMap((each) => each.star ?? each),
      starred: items.some((each) => each.star),
      size: from.size,
    };
  }

  query(depth, outerCtes = [], { top = false, outer } = {}) {
    const { dice } = this;
    let [ctes, head] = [outerCtes, ''];
    if (depth > 0 && this.modern && (top || this.kind !== 'mariadb') && dice.once(4)) {
      // On SQLite a CTE that is named after a table cannot read that table.
      const name = dice.pick(
        ['w', 'acl', ...(this.kind === 'sqlite' ? [] : ['a', 'b'])]
          .filter((each) => !ctes.some((cte) => cte.name === each))
          .concat(`w${++this.#serial}`),
      );
      const body = this.query(depth - 1, ctes);
      const listed = dice.once(4);
      const columns = listed ? body.columns.map((column, index) => ({ ...column, name: `k${index}` })) : body.columns;
      head = `with ${this.name(name)}${listed ? ` (${columns.map((column) => column.name).join(', ')})` : ''} as (${body.sql}) `;
      ctes = [...ctes, { name, columns, size: body.size }];
    }
    let { sql, columns, starred, size } = this.select(depth, ctes, { top, outer });
    if (!starred && dice.once(6)) {
      const other = this.select(depth - 1, ctes, { types: columns.map(({ type }) => type), top: true });
      sql += ` ${dice.pick(['union all', 'union', ...(this.modern ? ['except', 'intersect'] : [])])} ${other.sql}`;
      columns = columns.map(({ name, type }) => ({ name, type }));
      size += other.size;
    }
    if (!starred && dice.once(6))
      sql += ` order by ${columns.map((_, index) => `${index + 1}${dice.pick(['', ' desc'])}`).join(', ')} limit ${this.bind(1 + dice.below(4))}`;
    return { sql: head + sql, columns, size };
  }
}

export function generateRead(dice, engine, options) {
  const writer = new Writer(dice, engine, options);
  return writer.finish(writer.query(1 + dice.below(2), [], { top: true }).sql);
}
