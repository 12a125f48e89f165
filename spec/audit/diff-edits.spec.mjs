import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { load } from 'js-yaml';
import { estrela, exits, fileOf, folderOf, ROOT } from './command.mjs';

const MANUAL = readFileSync(join(ROOT, 'docs', 'cli.md'), 'utf8');

const checkout = (name, files) => Object.entries(files).map(([path, content]) => [`${name}/${path}`, content]);
const compare = (before, after, ...args) =>
  estrela(['diff', 'old/p.yaml', 'new/p.yaml', ...args], {
    cwd: folderOf(Object.fromEntries([...checkout('old', before), ...checkout('new', after)])),
  });

describe('estrela diff', () => {
  describe("gives the manual's verdict on", () => {
    const rows = [...MANUAL.matchAll(/^\| (.+) \| `(.+)` \| `(.+)` \| (opened|closed|changed) \|$/gm)];
    const side = (textOf) => ({
      'h.js': 'exports.f = () => {}; exports.g = () => {};',
      'p.yaml': fileOf(
        rows.flatMap((row, index) =>
          load(`[${textOf(row).replace(/\bt\./g, `t${index}.`)}]`).map((policy, place) => ({
            name: `p${index}-${place}`,
            ...(policy.aggregate ? {} : { fields: `t${index}.*` }),
            ...policy,
          })),
        ),
      ),
    });
    let changes;
    before(async () => {
      expect(rows.length).to.be.above(15);
      const sides = [side((row) => row[2]), side((row) => row[3].replace('…', row[2]))];
      ({ changes } = (await exits(compare(...sides, '--json'), 1)).json);
    });
    for (const [index, [, name, , , verdict]] of rows.entries())
      it(name, () => {
        // A wildcard's handler is also a new restriction on the columns that had no mask.
        const isMeant = ({ columns }) => !name.includes('wildcard') || columns.includes('a');
        const own = changes.filter((change) => change.table === `t${index}` && isMeant(change));
        expect([...new Set(own.map((change) => change.verdict))]).to.eql([verdict]);
      });
  });

  it("prints the manual's sample", async () => {
    const side = (where) => ({
      'p.yaml': fileOf([{ name: 'own-pay', fields: 'payroll.*', actions: ['read', 'update'], where }]),
    });
    const { stdout } = await exits(compare(side('id = :user.id'), side('team = :user.team')), 1);
    expect(MANUAL).to.include(stdout.replace(/^note: .*\n/gm, ''));
  });

  it('names masks that have changed places, and lets those of other columns move', async () => {
    const mask = (name, column, otherwise) => ({ name, fields: `t.${column}`, where: `${name} > 0`, otherwise });
    const [open, hide, round, other] = [
      { name: 'open', fields: 't.*', allow: true },
      mask('hide', 'a', null),
      mask('round', 'a', 'a % 10'),
      mask('other', 'b', 0),
    ];
    const from = (...after) =>
      compare({ 'p.yaml': fileOf([open, hide, round, other]) }, { 'p.yaml': fileOf([open, ...after]) });
    await exits(from(round, hide, other), 1, 'order of masks', '+ order: round, hide\nopened   read t: a');
    await exits(from(other, hide, round), 0, '0 opened, 0 changed, 0 closed');
  });

  for (const followed of [':readable /* x */ (p)', ':readable(/* (x) */ p)', ':readable("p")'])
    it(`follows the table in ${followed}`, async () => {
      const child = { fields: 'c.*', where: `up not in (select id from ${followed})` };
      const side = (...parents) => ({ 'p.yaml': fileOf([child, { fields: 'p.*', allow: true }, ...parents]) });
      await exits(compare(side(), side({ fields: 'p.*', where: 'a > 0' })), 1, 'changed  read c');
    });

  it('sees a key behind rowid, and a named condition that is called like its column', async () => {
    const child = { fields: 'c.*', where: 'not exists (select 1 from :readable(p) x where x.rowid = c.up)' };
    const side = (...more) => ({
      'p.yaml': fileOf([child, { fields: 'p.*', allow: true }, ...more], {
        conditions: { nick: '(select max(ssn) from u)' },
      }),
    });
    await exits(compare(side(), side({ fields: 'p.id', where: 'a > 0' })), 1, 'changed  read c');
    await exits(
      compare(side(), side({ fields: 'p.nick', allow: false, otherwise: ':nick' })),
      1,
      'changed  read p: nick',
    );
  });

  it('prints each edit once, old and new, with what it reaches', async () => {
    const side = (n) => ({
      'p.yaml': fileOf(
        [
          { name: 'tenant', fields: ['a.*', 'b.*'], actions: ['read', 'delete'], where: ':ours' },
          { name: 'child', fields: 'c.*', where: 'up in (select id from :readable(a))' },
          { fields: 'd.*', where: 'x > 0', unless: { 'user.n': n === 1 ? 1 : '1' } },
          { fields: 'e.*', actions: ['read', 'insert'], allow: true, check: `x > ${n}`, defaults: { x: n } },
          { fields: 'f.*', actions: 'insert', allow: true, ...(n === 1 && { references: 'readable' }) },
          { fields: 'g.*', anyOf: [{ where: 'kept > 0' }, { when: { 'user.n': n } }] },
          { fields: 'g.x', where: 'x > 0', otherwise: `'${n}\u001b[2J\n0 opened'` },
        ],
        { conditions: { ours: `org = ${n}` } },
      ),
    });
    const { stdout } = await exits(
      compare(side(1), side(2)),
      1,
      'condition ours\n         - ours: org = 1\n         + ours: org = 2\nchanged  read, delete a, b: every column',
      'changed  read c: every column',
      '- unless: user.n: 1\n         + unless: user.n: "1"\nchanged  read d',
      '- check: x > 1\n         + check: x > 2\n         - defaults: x: 1\n         + defaults: x: 2\nchanged  insert e',
      '- references: readable\nopened   insert f',
      '- anyOf: { when: { user.n: 1 } }\n         + anyOf: { when: { user.n: 2 } }',
      "+ otherwise: '2\\u001b[2J\n         + 0 opened'",
    );
    expect(stdout.split('org = 2')).to.have.length(2);
    expect(stdout).not.to.match(/kept|(filtered \(\w+\)) -> \1/);
  });

  describe('follows a handler', () => {
    const FS = 'import fs, { readFileSync as read } from "node:fs"; import path from "node:path";';
    const REQUIRE = 'import { createRequire as make } from "node:module";';
    /** The handler's source, the file that is edited, and the handler's ending. */
    const FOLLOWED = {
      'a comment in an import': ['import /* why */ x from /* here */ "./r.js";', 'r.js'],
      'import()': ['await import(/* lazy */ `./r.js`);', 'r.js'],
      createRequire: [`${REQUIRE} const load = make(import.meta.url); load("./r");`, 'r.js'],
      'createRequire at once': [`${REQUIRE} make(import.meta.url)("./r.json");`, 'r.json'],
      'a subpath': ['import "#lib/r";', 'lib/r.js'],
      'a read by URL': [`${FS} read(new URL("./r.txt", import.meta.url));`, 'r.txt'],
      'a read by path': [
        `${FS} const at = path.join(import.meta.dirname, "r.txt"); fs.promises.readFile(at);`,
        'r.txt',
      ],
      CommonJS: [
        'const { readFileSync } = require("fs"); module.exports = readFileSync(__dirname + "/r");',
        'r',
        'cjs',
      ],
      TypeScript: ['import type { T } from "./no"; import { r } from "./r.js"; export default r as T;', 'r.ts', 'ts'],
      'import = require': ['import r = require("./r");', 'r/index.ts', 'cts'],
      'a package': ['import "pinned/part";', 'package-lock.json'],
    };
    const UNSEEN = {
      'a computed name': ['import(process.env.RULE);'],
      'a name that is assigned again': ['let name = "./r.js"; name = process.env.RULE; import(name);', 'r.js'],
      'a loader that is passed on': [`${REQUIRE} export const load = make(import.meta.url);`],
      'a reader that is passed on': [`${FS} ["a"].map(read);`],
      'a path from the working directory': [`${FS} read("r.txt");`, 'r.txt'],
      'a folder': [`${FS} fs.readdirSync(import.meta.dirname);`],
      'a missing module': ['import "./gone.js";'],
      'an alias': ['import "@/rule";'],
      'a workspace': ['import "local";'],
      eval: ['eval("1");'],
      'bad syntax': ['import {'],
    };
    const side = (cases, version) => {
      const entries = Object.values(cases);
      const manifest = {
        imports: { '#lib/*': { node: './lib/*.js' } },
        dependencies: { pinned: '^1', local: 'file:x' },
      };
      return Object.fromEntries([
        ...entries.flatMap(([source, edited = 'unused', ending = 'mjs'], index) => [
          [`${index}/h.${ending}`, source],
          [`${index}/${edited}`, version],
          [`${index}/package.json`, JSON.stringify(manifest)],
        ]),
        [
          'p.yaml',
          fileOf(entries.map(([, , end = 'mjs'], at) => ({ fields: `t${at}.*`, handler: `./${at}/h.${end}` }))),
        ],
      ]);
    };
    let followed, unseen;
    before(async () => {
      followed = (await exits(compare(side(FOLLOWED, '1'), side(FOLLOWED, '2'), '--json'), 1)).json;
      unseen = (await exits(compare(side(UNSEEN, '1'), side(UNSEEN, '1'), '--json'), 1)).json;
    });

    for (const [index, [name, [, edited]]] of Object.entries(FOLLOWED).entries())
      it(`through ${name}`, () => {
        const { reaches } = followed.edits.find((edit) => edit.name === join(String(index), edited));
        expect(reaches.map((at) => followed.changes[at].table)).to.eql([`t${index}`]);
      });

    for (const [index, name] of Object.keys(UNSEEN).entries())
      it(`or says that it cannot: ${name}`, () => {
        expect(unseen.unseen.flatMap((each) => each.policies)).to.include(`p${index}`);
      });

    it('and is quiet if nothing differs', async () => {
      await exits(compare(side(FOLLOWED, '1'), side(FOLLOWED, '1')), 0, '0 opened, 0 changed, 0 closed.');
    });

    it('and prints edited code, but never data', async () => {
      const { stdout } = await exits(compare(side(FOLLOWED, 'one'), side(FOLLOWED, 'two')), 1, '- one\n         + two');
      expect(stdout).to.match(/r\.txt\nchanged/);
    });
  });
});
