import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findBinary, startMariaDb } from '../../spec/support/servers.mjs';
import { seed } from '../shared/seed.mjs';
import { urlOf, using } from './connections.mjs';

export const packages = ['mariadb-server', 'mariadb-plugin-spider'];
export const shardKey = 'org_id';

const DATABASE = 'tracker';
const SHARDS = 2;
const SMALL = '--innodb-buffer-pool-size=32M';
const SETTINGS = [
  // It would send the limit that stands for "all rows" to a node as -1.
  'spider_disable_group_by_handler = 1',
  // The head counts ids itself. Otherwise each insert locks the last row of every shard.
  'spider_auto_increment_mode = 1',
  // Otherwise each statement opens a connection to its node.
  'spider_conn_recycle_mode = 1',
];

const tenantColumn = (table) => (table === 'orgs' ? 'id' : shardKey);
/** As `partition by hash` places a row. */
export const shardOf = (org) => org % SHARDS;

function hasSpider() {
  const server = findBinary('mariadbd');
  const folders = ['lib/mysql/plugin', 'lib64/mariadb/plugin', 'lib/plugin'];
  return server && folders.some((folder) => existsSync(join(dirname(server), '..', folder, 'ha_spider.so')));
}

async function createDatabase({ connection }) {
  await using(urlOf('mysql', { ...connection, database: 'mysql' }), (knex) => knex.raw('create database ??', DATABASE));
  return urlOf('mysql', { ...connection, database: DATABASE });
}

/** A data node has the example's own tables, foreign keys included, and the rows of its tenants. */
function fillNode(knex, example, shard) {
  const fixture = (size) =>
    Object.fromEntries(
      Object.entries(example.fixture(size)).map(([table, rows]) => [
        table,
        rows.filter((row) => shardOf(row[tenantColumn(table)]) === shard),
      ]),
    );
  return seed(knex, { ...example, fixture });
}

/** A node's table as the head declares it: with no foreign keys, and with the tenant in its primary key. */
function sharded(table, definition) {
  const tenant = `\`${tenantColumn(table)}\``;
  const parts = definition
    .split('\n')
    .slice(1, -1)
    .map((line) => line.trim().replace(/,$/, ''))
    .filter((line) => !line.startsWith('CONSTRAINT'))
    .map((line) => (line.startsWith('PRIMARY') && !line.includes(tenant) ? line.replace(')', `, ${tenant})`) : line));
  const partitions = Array.from({ length: SHARDS }, (_, shard) => `partition p${shard} comment 'srv "node${shard}"'`);
  return `create table \`${table}\` (${parts.join(', ')}) engine = spider comment 'wrapper "mysql", table "${table}"'
    partition by hash (${tenant}) (${partitions.join(', ')})`;
}

async function declareTables(head, example, servers, nodeUrl) {
  for (const [shard, { connection }] of servers.entries())
    await head.raw('create server ?? foreign data wrapper mysql options (host ?, port ?, user ?, database ?)', [
      `node${shard}`,
      connection.host,
      connection.port,
      connection.user,
      DATABASE,
    ]);
  await using(nodeUrl, async (node) => {
    for (const table of Object.keys(example.fixture(example.size))) {
      const [[row]] = await node.raw('show create table ??', table);
      await head.raw(sharded(table, row['Create Table']));
    }
  });
  await seed(head, { ...example, fixture: () => ({}), createTables() {} });
  await head.raw('create user app@?', '127.0.0.1');
  await head.raw('grant select, insert, update, delete on ??.* to app@?', [DATABASE, '127.0.0.1']);
}

/** A Spider head over two data nodes, sharded by organisation. Undefined if MariaDB or Spider is not installed. */
export async function start(example) {
  if (!hasSpider()) return undefined;
  const servers = await Promise.all(
    Array.from({ length: SHARDS + 1 }, () => startMariaDb(SMALL, '--skip-name-resolve')),
  );
  if (servers.includes(undefined)) return undefined;
  const [head, ...nodes] = await Promise.all(servers.map(createDatabase));
  await Promise.all(nodes.map((url, shard) => using(url, (knex) => fillNode(knex, example, shard))));
  await using(head, async (knex) => {
    await knex.raw("install soname 'ha_spider'");
    await knex.raw(`set global ${SETTINGS.join(', global ')}`);
    await declareTables(knex, example, servers.slice(1), nodes[0]);
  });
  return {
    url: urlOf('mysql', { ...servers[0].connection, user: 'app', database: DATABASE }),
    nodes,
  };
}
