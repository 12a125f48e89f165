import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { dump } from 'js-yaml';
import createKnex from 'knex';
import { EstrelaError, protect } from 'knex-estrela';
import { scratch } from './engines.mjs';

const handlersByFile = (globalThis.specHandlers = new Map());

/**
 * Writes a policy file and returns its path. `policies` is the file's text, or a list of policies whose names are
 * optional and whose handlers may be functions.
 */
export function writePolicies(
  policies,
  { file = join(mkdtempSync(join(scratch, 'policies-')), 'policies.yaml'), functions, schemas, conditions } = {},
) {
  if (!Array.isArray(policies)) {
    writeFileSync(file, policies);
    return file;
  }
  const module = `handlers${handlersByFile.size}.mjs`;
  const exported = policies.flatMap(({ handler }, index) => (typeof handler === 'function' ? [index] : []));
  handlersByFile.set(
    module,
    policies.map(({ handler }) => handler),
  );
  if (exported.length > 0)
    writeFileSync(
      join(file, '..', module),
      exported.map((index) => `export const h${index} = specHandlers.get('${module}')[${index}];`).join('\n'),
    );
  const entries = policies.map((policy, index) => ({
    name: `p${index}`,
    ...policy,
    ...(exported.includes(index) && { handler: `./${module}#h${index}` }),
  }));
  writeFileSync(
    file,
    dump({
      version: 1,
      ...(functions && { functions }),
      ...(schemas && { schemas }),
      ...(conditions && { conditions }),
      policies: entries,
    }),
  );
  return file;
}

/**
 * Gives the enclosing suite a database of its own, set up by `setUp`. `world.plain` is an unprotected Knex on it, and
 * `world.protect()` makes a protected one, which lasts until the test ends; made in a `before`, until the first test ends.
 */
export function useWorld(engine, setUp = () => {}) {
  const open = [];
  const world = {
    connect(overrides = {}, warnings = []) {
      const { config } = world;
      const knex = createKnex({
        ...config,
        log: { warn: (message) => warnings.push(message), error() {} },
        ...overrides,
        connection: { ...config.connection, ...overrides.connection },
        pool: { ...config.pool, ...overrides.pool },
      });
      open.push(knex);
      return knex;
    },
    protect(policies, { knex: overrides, functions, schemas, conditions, ...options } = {}) {
      const [warnings, decisions] = [[], []];
      const knex = world.connect(overrides, warnings);
      const file = writePolicies(policies, { functions, schemas, conditions });
      const estrela = protect(knex, { policies: file, ...options });
      estrela.on('decision', (decision) => decisions.push(decision));
      /** Runs a builder, a function or a string of SQL as a user. */
      const as = (user, work, api) =>
        estrela.runAs(
          { user, api },
          typeof work === 'function' ? work : () => (typeof work === 'string' ? rawRows(knex, work) : work),
        );
      return { knex, estrela, file, warnings, decisions, as };
    },
  };
  before(async () => {
    Object.assign(world, await engine.createDatabase());
    world.plain = createKnex(world.config);
    await setUp(world.plain, engine);
  });
  afterEach(() => Promise.all(open.splice(0).map((knex) => knex.destroy())));
  after(() => world.plain?.destroy());
  return world;
}

/** The rows of a raw statement, whatever the driver wraps them in. */
export async function rawRows(knex, sql, bindings) {
  const result = await knex.raw(sql, bindings);
  return knex.client.dialect === 'mysql' ? result[0] : (result.rows ?? result);
}

/** The error that a promise or a builder rejects with. */
export async function failure(work) {
  const outcome = await Promise.resolve(work).then(
    (value) => ({ value }),
    (error) => ({ error }),
  );
  expect(outcome, `expected a failure, but got ${JSON.stringify(outcome.value)}`).to.have.property('error');
  return outcome.error;
}

/** An error's message, less what MariaDB's own connector adds: the connection's number, and the statement once more. */
export const gistOf = ({ message }) => message.replace(/conn:\d+/, '').replace(/\nsql: .*/, '');

/** Asserts a refusal with this code, and returns it. */
export async function refusal(work, code, ...phrases) {
  const error = await failure(work);
  expect(error, error.stack).to.be.instanceOf(EstrelaError);
  expect(error.code, error.message).to.equal(code);
  for (const phrase of phrases) expect(error.message).to.include(phrase);
  return error;
}

/** The SQL that a Knex sends while `work` runs. */
export async function sentDuring(knex, work) {
  const sent = [];
  const listener = ({ sql }) => sent.push(sql);
  knex.on('query', listener);
  try {
    await work();
  } finally {
    knex.off('query', listener);
  }
  return sent;
}

export async function runAll(knex, ...statements) {
  for (const sql of statements) await knex.raw(sql);
}

/** The same on a server of the suite's own. The suite is skipped if `start` has none to offer. */
export function useOwnServer(client, start, setUp) {
  let server;
  before(async function () {
    server = await start();
    if (!server && process.env.ESTRELA_REQUIRE_ALL) throw new Error('This server is required and missing.');
    if (!server) this.skip();
  });
  const createDatabase = async () => {
    const admin = createKnex({ client, connection: server.connection });
    await admin.raw('create database own').finally(() => admin.destroy());
    return { config: { client, connection: { ...server.connection, database: 'own' }, pool: { min: 0 } } };
  };
  const world = useWorld({ createDatabase }, setUp);
  after(() => server?.stop());
  return world;
}
