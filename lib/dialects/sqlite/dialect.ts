import type { Ask } from '../../catalog/reader';
import { asciiLowerCase } from '../../sql/read/lexer';
import { keyOf } from '../catalog-rows';
import type { Dialect, Engine } from '../dialect';
import { readDefinitions, readTables } from './catalog';
import { language, quote } from './language';

async function connect(ask: Ask): Promise<Engine> {
  const databases = await ask('pragma database_list');
  const attached = databases.map((row) => keyOf(row, 'name')).filter((name) => name !== 'temp');
  const searchPath = ['temp', ...attached];
  const files = databases.map((row) => (row.name === 'temp' ? '' : keyOf(row, 'name', 'file'))).join('');
  const find = (schema: string) => searchPath.find((name) => asciiLowerCase(name) === asciiLowerCase(schema));
  return {
    ...language,
    name: 'sqlite',
    signature: files,
    database: files,
    searchPath,
    naming: { table: asciiLowerCase, column: asciiLowerCase },
    quote,
    isSameText: (a, b) => a === b,
    asColumn: ({ type, collation }) => {
      if (type === 'text') return collation === undefined ? undefined : ['cast(', ' as text)'];
      return type === 'integer' ? ['cast(', ' as integer)'] : ['cast(', ' as numeric)'];
    },
    castTo: ({ type }) =>
      type === 'text' ? ['cast(', ' as text)'] : type === 'float' ? ['cast(', ' as real)'] : ['(', ')'],
    distinct: ['(', ' is not ', ')'],
    labelOf: (text) => text,
    mostBindings: 32_766,
    readTables: async (asker, schema) => {
      const name = find(schema);
      return name === undefined ? [] : readTables(asker, name);
    },
    listSchemas: () => Promise.resolve(attached),
    readDefinitions: (asker) => readDefinitions(asker, searchPath),
    schemaVersion: async (asker, schema) =>
      find(schema) === undefined
        ? ''
        : keyOf((await asker(`pragma ${quote(schema)}.schema_version`))[0] ?? {}, 'schema_version'),
    // A transaction sees the schema as it sees the rows.
    viewInTransaction: () => Promise.resolve('own'),
    allRows: '',
    fence: 'limit -1 offset 0',
    probe: ['length(typeof(', '))'],
    // Around a conjunction, `likely` changes no estimate.
    unfolded: { equality: ['likely(', ' and 1)'] },
    lists: { empty: '' },
    raise: (marker) => `json_extract('{}', '${marker}' || substr(random(), 1, 0))`,
    keys: {
      literal: (expression) => `quote(${expression})`,
      anyLiteral: (expression) => `quote(${expression})`,
      concat: (expressions) => expressions.join(' || '),
      rows: 'values ',
    },
    capabilities: new Set([
      'insert-returning',
      'update-returning',
      'single-writer',
      'affinities',
      'whole-in-subqueries',
      'exact-storage',
      'transactional-ddl',
      'faulty-union-flattening',
    ]),
  };
}

export const sqlite: Dialect = {
  name: 'sqlite',
  connect,
  functionsChangeSettings: false,
  language,
  introspection:
    /^(?:PRAGMA table_info\(`[^`]+`\)|select \* from sqlite_master where type = 'table' and name = \?|PRAGMA foreign_keys)$/i,
  isMissingParent: ({ message }) => typeof message === 'string' && message.endsWith('FOREIGN KEY constraint failed'),
  isSchemaError: ({ message }) =>
    typeof message === 'string' && /no such (table|column)|has no column named/.test(message),
};
