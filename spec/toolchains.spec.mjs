import { join } from 'node:path';
import { expect } from 'chai';
import { build, transformSync } from 'esbuild';
import { recipe, root } from './support/markdown.mjs';
import { useProject } from './support/project.mjs';
import { failure } from './support/world.mjs';

const HANDLER = "export const own = (query, { user }) => void query.where('owner', user.id);";
const TYPED_HANDLER = `import type { PreHandler } from 'knex-estrela';\n${HANDLER.replace('own', 'own: PreHandler')}`;
const KNEX = `
  import assert from 'node:assert/strict';
  import createKnex from 'knex';
  const knex = createKnex({ client: 'better-sqlite3', connection: { filename: ':memory:' }, useNullAsDefault: true });`;
const TABLE = "knex.raw('create table notes (id integer primary key, owner integer)')";

const policies = (handler) => `
version: 1
policies:
  - { name: own-notes, fields: [notes.*], handler: "${handler}#own" }
  - { name: own-writes, fields: [notes.*], actions: [insert, update], where: "owner = :user.id" }`;

/** A user's test file. Its three tests hold only if the handler loads and the recipe's hooks work. */
const suite = (folder, head = '', options = '') => `${head}${KNEX}
  import { protect } from 'knex-estrela';
  const estrela = protect(knex, { policies: '${folder}/policies.yaml', ${options} });
  ${recipe('An existing test suite').replace('beforeEach', `beforeAll(() => estrela.unrestricted('set-up', () => ${TABLE}));\nbeforeEach`)}
  afterAll(() => knex.destroy());
  it('reads as the user', async () => {
    assert.equal(String(await knex('notes').pluck('id')), '1');
    assert.equal(String(await estrela.runAs({ user: { id: 2 } }, () => knex('notes').pluck('id'))), '2');
  });
  it('is denied an upsert', () => assert.rejects(knex('notes').insert({ id: 2, owner: 1 }).onConflict('id').merge(), { code: 'WRITE_DENIED' }));
  it('has no context once it is restored', async () => {
    restore(estrela);
    await assert.rejects(knex('notes'), { code: 'NO_CONTEXT' });
  });`;

const commonJs = (code) => transformSync(code, { format: 'cjs' }).code;
const bin = (path) => join(root, 'node_modules', path);

describe("the packed package, in users' tools", function () {
  this.timeout(120_000);
  const { project, write, node } = useProject('ts-jest', 'typescript', 'vitest');
  before(() => write({ 'package.json': '{}' }));

  it('works in Mocha', async () => {
    const head = 'const [beforeAll, afterAll] = [before, after];';
    write({ 'mocha/policies.yaml': policies('./h.mjs'), 'mocha/h.mjs': HANDLER, 'mocha/a.mjs': suite('mocha', head) });
    expect(await node([bin('mocha/bin/mocha.js'), 'mocha/a.mjs'])).to.include('3 passing');
  });

  it('works in node:test, and refuses to in production', async () => {
    const head = "import { before as beforeAll, after as afterAll, beforeEach, afterEach, it } from 'node:test';";
    write({ 'node/policies.yaml': policies('./h.mjs'), 'node/h.mjs': HANDLER, 'node/a.mjs': suite('node', head) });
    const args = ['--test-reporter=tap', 'node/a.mjs'];
    expect(await node(args)).to.include('# pass 3');
    const { message } = await failure(node(args, { NODE_ENV: 'production' }));
    expect(message).to.include('# pass 0').and.include('does not run under NODE_ENV=production');
  });

  // The second file of a process has other globals than the native driver, which the first has loaded.
  it('works in default Jest, in both files of one process', async () => {
    const test = commonJs(suite('jest'));
    write({
      'jest/policies.yaml': policies('./h.js'),
      'jest/h.js': commonJs(HANDLER),
      'jest/a.test.js': test,
      'jest/b.test.js': test,
    });
    expect(await node([bin('jest/bin/jest.js'), '--runInBand', '--roots=jest'])).to.include('6 passed, 6 total');
  });

  it('works in ts-jest, with a TypeScript handler', async () => {
    write({
      'tsconfig.json': JSON.stringify({
        compilerOptions: { module: 'commonjs', target: 'es2022', isolatedModules: true },
      }),
      'ts/policies.yaml': policies('./h.ts'),
      'ts/h.ts': TYPED_HANDLER,
      'ts/a.test.ts': suite('ts'),
    });
    expect(await node([bin('jest/bin/jest.js'), '--runInBand', '--roots=ts', '--preset=ts-jest'])).to.include(
      '3 passed, 3 total',
    );
  });

  it('works in Vitest, with a TypeScript handler', async () => {
    write({
      'vi/policies.yaml': policies('./h.ts'),
      'vi/h.ts': TYPED_HANDLER,
      'vi/a.test.ts': suite('vi', "import * as handlers from './h';", "handlers: { './h.ts': handlers }"),
    });
    expect(await node([bin('vitest/vitest.mjs'), 'run', '--globals', '--dir=vi'])).to.include('3 passed (3)');
  });

  for (const [format, extension] of Object.entries({ cjs: 'cjs', esm: 'mjs' }))
    it(`works in a bundle for ${format}, with no file beside it`, async () => {
      write({
        'source/handlers.ts': TYPED_HANDLER,
        'source/app.js': `${KNEX}\n${recipe('Bundles, Jest and Vitest')}
          estrela
            .unrestricted('set-up', () => ${TABLE}.then(() => knex.raw('insert into notes values (1, 1), (2, 2)')))
            .then(() => estrela.runAs({ user: { id: 2 } }, () => knex('notes').pluck('id')))
            .then((ids) => console.log(JSON.stringify(ids)))
            .finally(() => knex.destroy());`,
      });
      const outfile = join(project, `out/deep/app.${extension}`);
      await build({
        entryPoints: [join(project, 'source/app.js')],
        outfile,
        format,
        bundle: true,
        platform: 'node',
        logLevel: 'error',
        external: 'better-sqlite3 sqlite3 mysql mysql2 mariadb oracledb pg pg-query-stream tedious'.split(' '),
        banner: {
          js:
            format === 'esm'
              ? "import { createRequire as make } from 'node:module'; const require = make(import.meta.url);"
              : '',
        },
      });
      expect(await node([outfile])).to.equal('[2]\n');
    });
});
