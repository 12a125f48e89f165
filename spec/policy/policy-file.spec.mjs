import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { protect } from 'knex-estrela';
import { environment, fileOf, folderOf, MAIN, utf16 } from '../audit/command.mjs';
import { ANA, BEN, createCompany } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { refusal, useWorld } from '../support/world.mjs';

const CLEAN = `version: 1
policies:
  - name: directory
    fields: [users.*]
    allow: true
  - name: idade-é-privada
    together: [users.name, users.age]
    where: >-
      id = :user.id
      or name = 'Zoë'
    unless: { user.dept: [HR] }
  - name: search
    apis: [GET /search]
    actions: [read]
    fields: [users.*]
    allow: true
`;

const SAVED = {
  'with a byte-order mark': `\ufeff${CLEAN}`,
  'in UTF-16': utf16(`\ufeff${CLEAN}`),
  'in big-endian UTF-16': utf16(`\ufeff${CLEAN}`, 'be'),
  'in UTF-16 without a mark': utf16(CLEAN),
  'with CRLF': CLEAN.replaceAll('\n', '\r\n'),
  'between document markers, with comments': `# Ours\n---\n${CLEAN.replaceAll('true\n', 'true # yes\n')}...\n`,
  'with anchors and merge keys': `x-open: &open { fields: [users.*], allow: true }\n${CLEAN.replaceAll('fields: [users.*]\n    allow: true', '<<: *open')}`,
  'with single values for lists': CLEAN.replace(/\[([^,\]]+)\]/g, '$1'),
  'with a method in lower case': CLEAN.replace('GET /search', 'get  /search'),
};

const policy = (...lines) => `version: 1\npolicies:\n  - name: mine\n${lines.map((line) => `    ${line}\n`).join('')}`;
const bomb = Array.from({ length: 30 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]\n`).join('');

/** A file, the line of its fault, and what the message says. */
const UNREADABLE = {
  'allow: no': [policy('fields: users.*', 'allow: no'), 5, 'must be true or false. YAML 1.2 reads "no" as text'],
  'a duplicate key': [policy('fields: users.*', 'allow: false', 'allow: true'), 6, 'Duplicate key "allow"'],
  'a tab': [policy('fields: users.*').concat('\tallow: true\n'), 5, 'indented with a tab'],
  'an empty file': ['', undefined, 'The file is empty'],
  'comments alone': ['# later\n', undefined, 'The file is empty'],
  'an unquoted * in a list': [policy('fields: [*]', 'allow: true'), 4, 'Write "*" in quotes'],
  'an unquoted * alone': [policy('fields: *', 'allow: true'), 4, 'Write "*" in quotes'],
  'a colon in a condition': [policy('fields: users.*', "where: name = 'a: b'"), 5, 'Put the whole value in quotes'],
  'a Markdown fence': ['```yaml\n'.concat(CLEAN, '```\n'), 1, 'Markdown code fence'],
  'a no-break space': [CLEAN.replace('version: 1', 'version:\u00a01'), 1, 'no-break space'],
  'a number in quotes': [CLEAN.replace('1', '"1"'), 1, 'Write it without quotes'],
  'two documents': [`${CLEAN}---\n${CLEAN}`, undefined, 'several YAML documents'],
  'a legacy code page': [Buffer.from(CLEAN, 'latin1'), 6, 'Save the file as UTF-8'],
  'a later version': ['version: 2\npolicies: []\n', 1, '"version" must be 1'],
  'an oversized file': [CLEAN + '#'.repeat(5 * 2 ** 20), undefined, 'larger than 4 MiB'],
  'an alias bomb': [`x-0: &a0 [a]\n${bomb}${CLEAN}`, undefined, 'aliases expand to more than'],
  'an alias of itself': [`x-a: &a [*a]\n${CLEAN}`, undefined, 'refer to themselves'],
};

/** A file, the line of its fault, and what the message says beside naming the policy. */
const INVALID = {
  'an unknown key': [policy('fields: users.*', 'allow: true', 'unles: { user.id: 1 }'), 6, 'Did you mean "unless"?'],
  'an unknown action': [policy('fields: users.*', 'allow: true', 'actions: [udpate]'), 6, 'Did you mean "update"?'],
  'a duplicate name': [
    `${policy('fields: users.*', 'allow: true')}  - { name: mine, fields: notes.*, allow: true }\n`,
    6,
    'on line 3 has it too',
  ],
  'no body': [policy('fields: users.*'), 3, 'exactly one of allow, where, handler'],
  'two triggers': [
    policy('fields: users.*', 'together: [users.id, users.age]', 'allow: true'),
    5,
    'this has fields and together',
  ],
  'a key that would be idle': [policy('fields: users.*', 'allow: true', 'minGroupSize: 5'), 6, 'only with "aggregate"'],
  'a wildcard without masks': [
    policy('phase: post', 'fields: users.*', 'handler: ./rules.mjs#own'),
    5,
    'needs "masks"',
  ],
  'a missing module': [policy('fields: users.*', 'handler: ./rule.mjs#own'), 5, 'Did you mean "./rules.mjs"?'],
  'a missing export': [policy('fields: users.*', 'handler: ./rules.mjs#onw'), 5, 'Did you mean "own"?'],
  'a missing table': [policy('fields:', '  - users.id', '  - user.name', 'allow: true'), 6, 'Did you mean "users"?'],
  'a missing column': [policy('fields: users.adress', 'allow: true'), 4, 'Did you mean "address"?'],
  'a missing column in needs': [
    policy('phase: post', 'fields: users.age', 'needs: dep', 'handler: ./rules.mjs#own'),
    6,
    'Did you mean "dept"?',
  ],
  'a missing column in a condition': [policy('fields: notes.*', 'where: ownr = :user.id'), 5, 'Did you mean "owner"?'],
  'a condition that is no SQL': [policy('fields: notes.*', 'where: owner = (1'), 5, 'In "where", cannot read'],
};

const OWN = '(query, { user }) => query.where({ owner: user.id })';

onEach(
  'a policy file',
  (engine) => {
    const world = useWorld(engine, createCompany);

    async function load(content, files) {
      const file = join(
        folderOf({ 'policies.yaml': content, 'rules.mjs': `export const own = ${OWN};`, ...files }),
        'policies.yaml',
      );
      const knex = world.connect();
      const estrela = protect(knex, { policies: file });
      await estrela.ready();
      return { knex, estrela };
    }

    async function behaviour(content) {
      const { estrela } = await load(content);
      const ask = (user, api) => estrela.explain({ user, api }, 'select name, age from users');
      return [await ask(BEN), await ask(ANA), await ask(BEN, 'GET /search')];
    }

    for (const [form, content] of engine === engines[0] ? Object.entries(SAVED) : []) {
      it(`loads ${form} as a clean one does`, async () => {
        const clean = await behaviour(CLEAN);
        expect(clean.map((decision) => decision.outcome)).to.eql(['restricted', 'allowed', 'allowed']);
        expect(content).not.to.equal(CLEAN);
        expect(await behaviour(content)).to.eql(clean);
      });
    }

    for (const [fault, [content, line, phrase]] of engine === engines[0] ? Object.entries(UNREADABLE) : []) {
      it(`is refused for ${fault}, with the cause`, async () => {
        const { problems } = await refusal(load(content), 'INVALID_POLICY', phrase);
        expect(problems.map((problem) => problem.line)).to.eql([line]);
      });
    }

    for (const [fault, [content, line, phrase]] of Object.entries(INVALID)) {
      it(`is refused for ${fault}, with file, line and policy`, async () => {
        const error = await refusal(load(content), 'INVALID_POLICY', `policies.yaml:${line}: policy "mine": `, phrase);
        expect([error.policy, error.problems.length]).to.eql(['mine', 1]);
      });
    }

    const modules = {
      'h.mjs#own': `export const own = ${OWN};`,
      'h.mjs': `export default ${OWN};`,
      'h.cjs#own': `module.exports = Object.assign({}, { own: ${OWN} });`,
      'h.cjs': `module.exports = ${OWN};`,
      'compiled.js': `Object.defineProperty(exports, '__esModule', { value: true }); exports.default = ${OWN};`,
    };
    for (const [handler, source] of engine === engines[0] ? Object.entries(modules) : []) {
      it(`takes the handler ${handler}`, async () => {
        const { knex, estrela } = await load(fileOf([{ fields: 'notes.*', handler: `./${handler}` }]), {
          [handler.split('#')[0]]: source,
        });
        expect(await estrela.runAs({ user: BEN }, () => knex('notes').orderBy('id').pluck('id'))).to.eql([2, 3]);
      });
    }
  },
  engines,
);

describe('a handler in TypeScript', () => {
  const source = `enum Column { Owner = 'owner' }
    export const own = (query: { where(row: object): unknown }, { user }: { user: { id: number } }) => query.where({ [Column.Owner]: user.id });`;
  const tests = {
    version: 1,
    fixtures: { notes: [{ owner: 1 }, { owner: 2 }] },
    cases: [{ name: 'own', user: { id: 2 }, sql: 'select owner from notes', rows: [{ owner: 2 }] }],
  };
  const run = (type, handler, ...options) => {
    const policies = fileOf([{ fields: 'notes.*', handler }]);
    const files = {
      'package.json': JSON.stringify({ type }),
      'h.ts': source,
      'policies.yaml': policies,
      'policies.test.yaml': tests,
    };
    return promisify(execFile)(process.execPath, [...options, MAIN, 'test'], {
      cwd: folderOf(files),
      env: environment(),
    });
  };
  const tsx = import.meta.resolve('tsx');

  for (const type of ['module', 'commonjs']) {
    for (const handler of ['./h.ts#own', './h.js#own']) {
      it(`loads under tsx as ${handler} in a ${type} package`, async () => {
        expect((await run(type, handler, '--import', tsx)).stdout).to.include('1 passed');
      });
    }
  }

  it('asks for a loader where there is none', async function () {
    if (process.features.typescript) this.skip();
    const { stderr } = await run('module', './h.ts#own').catch((error) => error);
    expect(stderr).to.include('TypeScript handlers need a loader');
  });
});
