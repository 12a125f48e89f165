import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { block, page, root } from './support/markdown.mjs';
import { useProject } from './support/project.mjs';
import { freePort } from './support/servers.mjs';

const run = promisify(execFile);
const readme = page('README.md');

/** The README's program, for `require`: its imports rewritten, and its top-level awaits inside a function. */
function asCommonJs(program) {
  const imports = [...program.matchAll(/^import (.*) from (.*);$/gm)];
  const body = program.replace(/^import .*$/gm, '');
  return `${imports.map(([, names, from]) => `const ${names} = require(${from});`).join('\n')}\n(async () => {${body}})();`;
}

const TYPED_USER = `
  import createKnex from 'knex';
  import { type PreHandler, protect, type UserOf } from 'knex-estrela';
  import { plugin } from 'knex-estrela/fastify';
  import { middleware } from 'knex-estrela/koa';
  import { actAs } from 'knex-estrela/testing';
  interface User { id: number }
  const estrela = protect<User>(createKnex({}), { policies: { version: 1, policies: [] } });
  estrela.middleware({ user: (req) => req.user });
  plugin(estrela, { user: (request) => ({ id: request.url.length }) });
  middleware(estrela, { user: (ctx) => ctx.state.user });
  estrela.on('decision', ({ user }) => user?.id.toFixed());
  export const own: PreHandler<UserOf<typeof estrela>> = (query, { user }) => void query.where('owner', user?.id.toFixed());
  // @ts-expect-error
  export const wrong: PreHandler<UserOf<typeof estrela>> = (query, { user }) => user?.name;
  // @ts-expect-error
  estrela.on('decision', ({ user }) => user?.name);
  // @ts-expect-error
  estrela.middleware({ user: () => ({ id: 'one' }) });
  // @ts-expect-error
  estrela.middleware({ user: async () => ({ id: 1 }) });
  // @ts-expect-error
  protect(createKnex({}), { policies: 'policies.yaml' }).middleware({ user: async () => ({ id: 1 }) });
  // @ts-expect-error
  void estrela.runAs({ user: { name: 'one' } }, () => 1);
  // @ts-expect-error
  actAs(estrela, { user: { id: 'one' } });`;

describe('the packed package, in a project of its own', function () {
  this.timeout(120_000);
  const { project } = useProject('express', '@types/node', '@types/express', 'fastify', 'hono');
  before(() => writeFileSync(join(project, 'policies.yaml'), block('README.md', 'yaml')));

  for (const [file, translate] of Object.entries({ 'app.mjs': (program) => program, 'app.cjs': asCommonJs })) {
    it(`runs the README's quick start as ${file}`, async () => {
      const port = await freePort();
      writeFileSync(join(project, file), translate(block('README.md', 'js')).replaceAll('3000', port));
      const app = spawn(process.execPath, [file], {
        cwd: project,
        stdio: ['ignore', 'pipe', 'inherit'],
        timeout: 60_000,
      });
      try {
        await Promise.race([once(app.stdout, 'data'), once(app, 'exit')]);
        const calls = [...readme.matchAll(/^curl (?:-H 'x-user: (\d+)' )?127\.0\.0\.1:3000(\S+) +# (.*)$/gm)];
        expect(calls).to.have.length(3);
        for (const [, user, path, answer] of calls) {
          const response = await fetch(`http://127.0.0.1:${port}${path}`, { headers: user ? { 'x-user': user } : {} });
          expect(await response.text()).to.equal(answer);
        }
      } finally {
        app.kill();
      }
    });
  }

  it('type-checks, as a module and as CommonJS', async () => {
    const handlers = `
      import { EstrelaError, type PostHandler, type PreHandler } from 'knex-estrela';
      export const pre: PreHandler = async (query, { user, db }) => { query.whereNotIn('id', db('payroll').select('mgid').where('id', user?.id)); };
      export const post: PostHandler<{ event: string }> = (rows) => { for (const row of rows) row.event = 'Private'; };
      export const denied = (error: unknown) => error instanceof EstrelaError && error.code === 'WRITE_DENIED';
      // @ts-expect-error The codes are a closed set.
      export const unknown = (error: EstrelaError) => error.code === 'NOPE';`;
    const program = block('README.md', 'js');
    const imports = program.match(/^import .*$/gm).join('\n');
    writeFileSync(join(project, 'app.mts'), program + handlers);
    writeFileSync(
      join(project, 'other.cts'),
      `${imports}${handlers}\nvoid (async () => {${program.replace(/^import .*$/gm, '')}})();`,
    );
    writeFileSync(join(project, 'typed.mts'), TYPED_USER);
    const compiler = [
      join(root, 'node_modules/typescript/bin/tsc'),
      '--noEmit',
      '--strict',
      '--module',
      'node16',
      '--target',
      'es2022',
      '--types',
      'node',
    ];
    const { stdout } = await run(process.execPath, [...compiler, 'app.mts', 'other.cts', 'typed.mts'], {
      cwd: project,
    }).catch((error) => error);
    expect(stdout).to.equal('');
  });
});
