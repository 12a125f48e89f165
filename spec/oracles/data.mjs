/**
 * Three tables that user 1 sees in part, in several versions. A text column holds digits in every visible row, and a
 * number is small and never zero; the hidden rows hold values on which casts, divisions and powers raise errors.
 */

export const USER = { id: 1 };
export const TABLES = {
  a: { id: 'int', owner: 'int', n: 'int', t: 'text', m: 'text' },
  b: { id: 'int', a_id: 'int', n: 'int', t: 'text' },
  c: { id: 'int', n: 'int', z: 'text' },
  order: { id: 'int', select: 'int', 'two words': 'text' },
};

export const FILTERS = {
  a: 'owner = :user.id',
  b: 'id in (select b_id from acl where acl.who = :user.id) or a_id is null',
  order: 'exists (select 1 from a where a.id = %order%.%select% and a.owner = :user.id)',
};

const VISIBLE = {
  a: [
    [1, 1, 1, '1', 'm1'],
    [2, 1, 2, '2', 'm2'],
    [4, 1, null, '2', 'm4'],
    [6, 1, 2, null, null],
  ],
  b: [
    [1, 1, 2, '1'],
    [2, 3, 1, '3'],
    [4, null, null, '2'],
    [5, 1, 4, null],
  ],
  c: [
    [1, 1, 'z'],
    [2, null, 'z'],
    [3, 2, 'z'],
    [7, 4, null],
  ],
  order: [
    [1, 1, '1'],
    [3, 2, '4'],
  ],
};
const HIDDEN = {
  a: [
    [3, 2, 0, 'poison', 'm3'],
    [5, null, 1000, '{', 'm5'],
    [7, 2, 2, '2', 'm7'],
  ],
  b: [
    [3, 1, 0, 'poison'],
    [6, 2, 1000, '{'],
    [7, 4, 2, '1'],
  ],
  order: [
    [2, 3, 'poison'],
    [4, null, '1'],
  ],
};
const OTHER_HIDDEN = {
  a: [
    [3, 3, 4, '4', 'x'],
    [8, 2, 1, '1', 'y'],
  ],
  b: [[8, 1, 1, '2']],
  order: [
    [2, 9, '2'],
    [5, 8, null],
    [6, 0, '1'],
  ],
};

export const maskOf = ({ id }) => `masked ${id}`;

/** The rows of each version. `masked` holds what the mask shows; `other` differs from `full` only in what is kept back. */
const VERSIONS = {
  full: (table) => [...VISIBLE[table], ...(HIDDEN[table] ?? [])],
  visible: (table) => VISIBLE[table],
  masked: (table) => VISIBLE[table].map((row) => (table === 'a' ? row.with(4, maskOf({ id: row[0] })) : row)),
  other: (table) => [
    ...VISIBLE[table].map((row) =>
      table === 'a' ? row.with(4, `${9 - row[0]}`) : table === 'c' ? row.with(2, `other ${row[0]}`) : row,
    ),
    ...(OTHER_HIDDEN[table] ?? []),
  ],
};

export function rowsOf(version, table) {
  return VERSIONS[version](table).map((row) =>
    Object.fromEntries(Object.keys(TABLES[table]).map((column, index) => [column, row[index]])),
  );
}

export const create = (version) => (knex) => fill(knex, version);

export async function fill(knex, version, schema) {
  const within = (builder) => (schema ? builder.withSchema(schema) : builder);
  for (const [name, columns] of Object.entries(TABLES)) {
    await within(knex.schema).createTable(name, (table) => {
      for (const [column, type] of Object.entries(columns)) table[type === 'int' ? 'integer' : 'string'](column);
      table.primary(['id']);
      // Knex cannot index a table of an attached SQLite file.
      if (columns.n && !schema) table.index(columns.t ? ['n', 't'] : ['n']);
    });
    await within(knex(name)).insert(rowsOf(version, name));
  }
  await within(knex.schema).createTable('acl', (table) => ['b_id', 'who'].map((column) => table.integer(column)));
  const grants = (who, ids) => ids.map((b_id) => ({ b_id, who }));
  await within(knex('acl')).insert([...grants(1, [1, 2, 5, 20]), ...grants(2, [3, 6])]);
}

export const quoterOf = ({ kind }) =>
  kind === 'mariadb' ? (name) => `\`${name.replaceAll('`', '``')}\`` : (name) => `"${name.replaceAll('"', '""')}"`;

export const conditionOf = (table, engine) => FILTERS[table].replace(/%(\w+)%/g, (_, name) => quoterOf(engine)(name));

export function rowFilters(engine, actions = ['read']) {
  return [
    ...Object.keys(FILTERS).map((table) => ({ fields: `${table}.*`, actions, where: conditionOf(table, engine) })),
    { fields: 'c.*', actions, allow: true },
  ];
}

export const MASK = {
  phase: 'post',
  fields: 'a.m',
  needs: 'id',
  handler: (rows) => rows.forEach((row) => (row.m = maskOf(row))),
};

/** The same filters as PostgreSQL's own row-level security, for a role that is returned. */
export async function secureNatively(knex, engine) {
  const role = `${knex.client.database()}_user`;
  await knex.raw(`create role ${role} login; grant all on all tables in schema public to ${role}`);
  for (const table of Object.keys(FILTERS)) {
    await knex.raw(
      `alter table "${table}" enable row level security; create policy own on "${table}" using (${conditionOf(table, engine).replaceAll(':user.id', USER.id)})`,
    );
  }
  return role;
}
