import { join } from 'node:path';
import { scratch } from './engines.mjs';

/**
 * Schemas beside a world's default one: databases on MariaDB, and attached files on SQLite. `names` are their names
 * there, `pattern` matches all of them, and `overrides` is what a Knex needs to reach them.
 */
export async function createSchemas(world, { kind, client }, count) {
  const prefix = kind === 'mariadb' ? `${world.config.connection.database}_t` : 'tenant_';
  const names = Array.from({ length: count }, (_, index) => `${prefix}${index}`);
  const schemas = { names, pattern: `${prefix}*`, overrides: {} };
  if (kind !== 'sqlite') {
    for (const name of names) await world.plain.raw('create schema ??', [name]);
    return schemas;
  }
  const base = world.config.connection.filename.slice(scratch.length);
  const attach = names.map(
    (name) => `attach '${join(scratch, base)}.${name}' as ${name}; pragma ${name}.synchronous = off`,
  );
  for (const sql of attach.flatMap((each) => each.split('; '))) await world.plain.raw(sql);
  const afterCreate = (connection, done) =>
    client === 'sqlite3' ? connection.exec(attach.join(';'), done) : done(null, connection.exec(attach.join(';')));
  return { ...schemas, overrides: { pool: { afterCreate } } };
}
