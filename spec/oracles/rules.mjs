/**
 * Random rule sets over three tables, each the parent of the next, and an evaluator of them that shares nothing with
 * Estrela. A condition is `{ sql, holds(row, judge) }`. No column is NULL, so two truth values do.
 */

export const TABLES = ['project', 'task', 'note'];
const PARENTS = { task: 'project', note: 'task' };
export const COLUMNS = ['id', 'org', 'parent', 'owner', 'flag'];
export const USERS = [
  { id: 1, org: 1, role: 'admin' },
  { id: 2, org: 1, role: 'staff' },
  { id: 3, org: 2, role: ['staff', 'guest'] },
];

export const ROWS = Object.fromEntries(
  TABLES.map((table, level) => [
    table,
    Array.from({ length: 9 }, (_, index) => ({
      id: index + 1,
      org: index % 4 === 3 - level ? 2 : 1,
      parent: ((index * 2 + level) % 9) + 1,
      owner: ((index + level) % 3) + 1,
      flag: Math.floor(index / 2 + level) % 2,
    })),
  ]),
);

/** It has the column names of the other tables, for an argument to be captured by. */
export const MEMBERS = [1, 2, 4, 5, 7, 8].map((parent, index) => ({ id: index + 1, owner: (index % 3) + 1, parent }));
export const NAMED = {
  'member_of(x)': ':x in (select parent from member where owner = :user.id)',
  'listed(x)': 'exists (select 1 from member task where parent = :x and :is_me(owner))',
  'is_me(who)': ':who = :user.id',
};

export async function createTables(knex) {
  for (const [name, rows] of Object.entries({ ...ROWS, member: MEMBERS })) {
    await knex.schema.createTable(name, (table) => {
      for (const column of Object.keys(rows[0])) table.integer(column).notNullable();
      table.primary(['id']);
    });
    await knex(name).insert(rows);
  }
}

function generateCondition(dice, table, action, depth = 1) {
  const parent = PARENTS[table];
  const column = dice.pick(['parent', 'id']);
  const isMember = (row, { user }) => MEMBERS.some((each) => each.parent === row[column] && each.owner === user.id);
  const following = () => {
    const kind = action !== 'read' && dice.once(2) ? 'updatable' : 'readable';
    const flagged = dice.once(3);
    // MySQL 5.7 finds no outer column in the `on` of an outer join.
    const forms = dice.isMySql57 ? 2 : 3;
    const sql = dice.pick(
      [
        `parent in (select id from :${kind}(${parent})${flagged ? ' where flag = 1' : ''})`,
        `exists (select 1 from :${kind}(${parent}) up where up.id = ${table}.parent${flagged ? ' and flag = 1' : ''})`,
        `exists (select 1 from (select 1 as one) o left join :${kind}(${parent}) as up on up.id = ${table}.parent where ${flagged ? 'up.flag = 1' : 'up.id is not null'})`,
      ].slice(0, forms),
    );
    const holds = (row, judge) =>
      judge[kind](parent).some((each) => each.id === row.parent && (!flagged || each.flag === 1));
    return { sql, holds };
  };
  const joining = (word, method) => () => {
    const parts = [1, 2].map(() => generateCondition(dice, table, action, depth - 1));
    return {
      sql: parts.map(({ sql }) => `(${sql})`).join(` ${word} `),
      holds: (row, judge) => parts[method]((part) => part.holds(row, judge)),
    };
  };
  const negating = () => {
    const inner = generateCondition(dice, table, action, depth - 1);
    return { sql: `not (${inner.sql})`, holds: (row, judge) => !inner.holds(row, judge) };
  };
  return dice.run(
    () => ({ sql: 'flag = 1', holds: (row) => row.flag === 1 }),
    () => ({ sql: dice.pick(['owner = :user.id', ':is_me(owner)']), holds: (row, { user }) => row.owner === user.id }),
    () => ({ sql: `:${dice.pick(['member_of', 'listed'])}(${column})`, holds: isMember }),
    () => ({ sql: ':user.id <> 2', holds: (_, { user }) => user.id !== 2 }),
    parent && following,
    parent && following,
    depth > 0 && joining('or', 'some'),
    depth > 0 && joining('and', 'every'),
    depth > 0 && negating,
  );
}

function generateCheck(dice, table, action) {
  const old = action === 'update';
  return dice.run(
    () => undefined,
    () => undefined,
    () => generateCondition(dice, table, action, 0),
    old && (() => ({ sql: 'owner = :old.owner', holds: (row, _, before) => row.owner === before.owner })),
    old &&
      (() => ({
        sql: ':old.flag <= flag or :is_me(:old.owner)',
        holds: (row, { user }, before) => before.flag <= row.flag || before.owner === user.id,
      })),
  );
}

function generatePolicy(dice, table, action, api) {
  const role = () => dice.pick(['admin', 'staff', 'guest']);
  const checked = action === 'insert' || action === 'update';
  const alternative = (single) => {
    const when = !single && dice.once(3) ? role() : undefined;
    const where = when && dice.once(2) ? undefined : generateCondition(dice, table, action);
    return { when, where, check: checked ? generateCheck(dice, table, action) : undefined };
  };
  const single = dice.once(3);
  return {
    table,
    action,
    api,
    single,
    unless: dice.once(5) ? role() : undefined,
    alternatives: single ? [alternative(true)] : [alternative(), ...dice.some(2, () => alternative())],
  };
}

export function generateRules(dice) {
  const policies = TABLES.flatMap((table) =>
    ['read', 'insert', 'update', 'delete'].flatMap((action) => [
      ...(dice.once(15) ? [] : [generatePolicy(dice, table, action)]),
      ...(dice.once(8) ? [generatePolicy(dice, table, action)] : []),
      ...(dice.once(4) ? [generatePolicy(dice, table, action, 'special')] : []),
    ]),
  );
  const boundary = dice.once(6)
    ? undefined
    : { except: dice.once(4) ? dice.pick(TABLES) : undefined, unless: dice.once(4) ? 'admin' : undefined };
  return { policies, boundary };
}

const matching = (role) => role && { 'user.role': role };

/** The entries of `policies` for a rule set. */
export function spell({ policies, boundary }) {
  const entries = policies.map(({ table, action, api, single, unless, alternatives }) => {
    const anyOf = alternatives.map(({ when, where, check }) => ({
      when: matching(when),
      where: where?.sql,
      check: check?.sql,
    }));
    return {
      fields: `${table}.*`,
      actions: action,
      apis: api,
      unless: matching(unless),
      ...(single ? anyOf[0] : { anyOf }),
    };
  });
  const bounding = boundary && {
    always: true,
    fields: '*',
    except: ['member', boundary.except ?? []].flat(),
    where: 'org = :user.org',
    unless: matching(boundary.unless),
  };
  return JSON.parse(JSON.stringify([...entries, ...(bounding ? [bounding] : [])]));
}

/** What one user may do through one API. */
export class Judge {
  constructor(rules, user, api) {
    Object.assign(this, rules, { user, api });
  }

  has(role) {
    return [this.user.role].flat().includes(role);
  }

  isInside(table, row) {
    const { boundary } = this;
    return !boundary || boundary.except === table || this.has(boundary.unless) || row.org === this.user.org;
  }

  /** Whether every policy in force has an alternative for this user that passes `test`. */
  allows(table, action, test) {
    const own = this.policies.filter((policy) => policy.table === table && policy.action === action);
    const special = own.filter(({ api }) => api && api === this.api);
    const governing = special.length > 0 ? special : own.filter(({ api }) => !api);
    const isOpen = (each) => (!each.when || this.has(each.when)) && test(each);
    return (
      governing.length > 0 &&
      governing.every(({ unless, alternatives }) => this.has(unless) || alternatives.some(isOpen))
    );
  }

  reaches(table, action, row) {
    return this.isInside(table, row) && this.allows(table, action, ({ where }) => where?.holds(row, this) ?? true);
  }

  readable(table) {
    return ROWS[table].filter((row) => this.reaches(table, 'read', row));
  }

  updatable(table) {
    return this.readable(table).filter((row) => this.reaches(table, 'update', row));
  }

  /** Without `before`, the row is inserted. */
  stores(table, row, before) {
    const passes = ({ where, check = where }) =>
      (!before || (where?.holds(before, this) ?? true)) && (check?.holds(row, this, before) ?? true);
    return this.isInside(table, row) && this.allows(table, before ? 'update' : 'insert', passes);
  }
}
