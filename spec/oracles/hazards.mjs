import { Writer } from './reads.mjs';

/** Writes statements in which an expression that fails on the hidden rows can stand wherever a value can. */
export class HazardWriter extends Writer {
  /** The column as a number, by a way that fails on a hidden row. */
  poisoned(scope) {
    const stored = (type) => this.column(scope, type, (column) => column.tame)?.sql ?? (type === 'int' ? '1' : "'1'");
    return this.dice.run(
      ...{
        postgres: [
          () => `cast(${stored('text')} as int)`,
          () => `(4 / ${stored('int')})`,
          () => `${stored('text')}::int`,
        ],
        mariadb: [
          () => `(${stored('int')} + 9223372036854775000 - 9223372036854775000)`,
          () => `cast(round(ln(exp(${stored('int')}))) as signed)`,
        ],
        sqlite: [
          () => `json_extract(${stored('text')}, '$')`,
          () => `sign(abs(-9223372036854775807 - (${stored('int')} = 1000)))`,
        ],
      }[this.kind],
    );
  }

  /** It could fail, for all that can be told, and reads no row. */
  rowFree() {
    const number = 1 + this.dice.below(7);
    return this.kind === 'mariadb' ? `cast(pow(${this.bind(number)}, 1) as signed)` : `abs(${this.bind(number)} - 0)`;
  }

  value(scope, type, depth) {
    if (type !== 'int' || !this.dice.once(2)) return super.value(scope, type, depth);
    return this.dice.run(
      () => this.poisoned(scope),
      () => this.poisoned(scope),
      () => `coalesce(${this.poisoned(scope)}, ${this.dice.below(3)})`,
      () => this.rowFree(),
    );
  }

  condition(scope, depth) {
    const { dice } = this;
    const key = () => this.column([scope[0]], 'int', ({ name }) => name === 'id')?.sql ?? '1';
    const not = dice.pick(['', '', 'not ']);
    const member = (own) => this.value(Object.assign([own[0]], { ctes: own.ctes }), 'int', 0);
    return dice.run(
      () => super.condition(scope, depth),
      () => super.condition(scope, depth),
      () => `${key()} = ${1 + dice.below(7)} and ${super.condition(scope, depth)}`,
      () =>
        `${not}${this.value(scope, 'int', 0)} ${dice.pick(['=', '<', '<>'])} ${this.value(scope, 'int', depth - 1)}`,
      () => `${key()} ${dice.pick(['=', '>'])} ${this.value(scope, 'int', depth)}`,
      () => `${this.poisoned(scope)} ${dice.pick(['is null', 'is not null', 'in (1, 2)', 'not between 2 and 3'])}`,
      depth > 0 && (() => `${key()} ${not}in ${this.subquery(scope, depth, member)}`),
      depth > 0 && (() => `${not}exists ${this.subquery(scope, depth, () => '1')}`),
    );
  }

  /** Beside the usual forms: grouped and sorted by an expression, and with a `having` that needs no groups. */
  select(depth, ctes, options) {
    const { dice } = this;
    if (options.types || !dice.once(4)) return super.select(depth, ctes, options);
    const from = this.from(depth, ctes);
    const own = Object.assign([from.relations], { ctes, qualified: true });
    const where = dice.once(2)
      ? ''
      : ` where ${this.condition(this.scope(from.relations, ctes, options.outer), depth)}`;
    const key = this.column(own, dice.pick(['int', 'text']), (column) => column.tame);
    const relation = from.relations.find(
      ({ name }) => key?.sql.startsWith(`${name}.`) || key?.sql.startsWith(`${this.quote(name)}.`),
    );
    const column = (name, more) => ({ name, type: 'int', ...more });
    const [items, tail, columns] = dice.run(
      () => [`${this.poisoned(own)} as k, count(*) as c`, ' group by 1', [column('k'), column('c')]],
      () => [`distinct ${this.poisoned(own)} as k`, '', [column('k')]],
      options.top && (() => ['1 as k', ` order by ${this.poisoned(own)} desc`, [column('k')]]),
      relation &&
        (() => {
          const grouped = Object.assign([[{ ...relation, columns: [key] }]], { qualified: true });
          const having = dice.once(2)
            ? ''
            : ` having ${this.poisoned(grouped)} > 1${dice.pick(['', ' or count(*) > 1'])}`;
          return [
            `${key.sql} as k, count(*) as c`,
            ` group by ${key.sql}${having}`,
            [column('k', { type: key.type, tame: true }), column('c')],
          ];
        }),
    );
    // It counts as starred, since no set operation or second `order by` can follow it.
    return { sql: `select ${items} from ${from.sql}${where}${tail}`, columns, starred: true, size: from.size };
  }
}

export function generateHazardousRead(dice, engine) {
  const writer = new HazardWriter(dice, engine);
  return writer.finish(writer.query(1 + dice.below(2), [], { top: true }).sql);
}
