import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startMariaDb, startPostgres } from '../support/servers.mjs';
import { connect } from '../../examples/shared/database.mjs';
import { seed } from '../../examples/shared/seed.mjs';
import { UsageError } from '../../examples/shared/usage-error.mjs';
import { onOtherCores } from './cores.mjs';
import { progress } from './progress.mjs';

export const ENGINES = ['MariaDB', 'PostgreSQL', 'SQLite'];

const SERVERS = {
  MariaDB: { start: startMariaDb, scheme: 'mysql', home: 'mysql' },
  PostgreSQL: { start: startPostgres, scheme: 'postgres', home: 'postgres' },
};

export async function withKnex(url, work) {
  const knex = await connect(url);
  try {
    return await work(knex);
  } finally {
    await knex.destroy();
  }
}

/** The settings of a run, and its throwaway servers and databases, each made when first asked for. */
export class Lab {
  folder = mkdtempSync(join(tmpdir(), 'estrela-bench-'));
  #servers = new Map();
  #databases = new Map();

  constructor({ quick = false, match = '', profile } = {}) {
    Object.assign(this, { quick, match, profile });
  }

  /** A size that takes long to reach, which a quick run cuts to a tenth. */
  large(count) {
    return this.quick ? count / 10 : count;
  }

  matching(cases) {
    return cases.filter(({ label, engine }) => `${label} ${engine}`.toLowerCase().includes(this.match.toLowerCase()));
  }

  /** The URL of a database that holds an example's data at a size. */
  async database(engine, example, size = example.size) {
    const key = JSON.stringify([engine, example.name, size]);
    if (!this.#databases.has(key)) {
      progress.step(`filling ${engine} with ${example.name} ${Object.values(size).join('/')}`);
      const url = await this.create(engine, `bench${this.#databases.size}`);
      await withKnex(url, async (knex) => {
        await seed(knex, example, size);
        // Otherwise autovacuum would start in the middle of a measurement.
        if (engine === 'PostgreSQL') await knex.raw('vacuum');
        if (engine === 'SQLite') await knex.raw('pragma journal_mode = wal');
      });
      this.#databases.set(key, url);
    }
    return this.#databases.get(key);
  }

  async create(engine, name) {
    if (engine === 'SQLite') return `sqlite:${join(this.folder, name)}`;
    const { start, scheme, home } = SERVERS[engine];
    if (!this.#servers.has(engine)) this.#servers.set(engine, await onOtherCores(start));
    const server = this.#servers.get(engine);
    if (!server)
      throw new UsageError(
        `This measure starts a ${engine} server, and none is installed. Install it, or narrow the run with --only and --match.`,
      );
    const { user, host, port } = server.connection;
    await withKnex(`${scheme}://${user}@${host}:${port}/${home}`, (knex) => knex.raw('create database ??', [name]));
    return `${scheme}://${user}@${host}:${port}/${name}`;
  }

  async version(engine) {
    const call = engine === 'SQLite' ? 'sqlite_version()' : 'version()';
    const url = await this.create(engine, 'version');
    const { version } = await withKnex(url, (knex) => knex.first(knex.raw(`${call} as version`)));
    return /\d[\d.]*/.exec(version)[0];
  }

  async close() {
    await Promise.all([...this.#servers.values()].map((server) => server?.stop()));
    rmSync(this.folder, { recursive: true, force: true });
  }
}
