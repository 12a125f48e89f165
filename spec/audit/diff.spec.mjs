import { expect } from 'chai';
import { createCompany } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { estrela, exits, fileOf, folderOf } from './command.mjs';

const HANDLERS = { 'h.mjs': 'export const f = () => {}; export const g = () => {};' };
const OPEN = { fields: 'T.*', allow: true };
const OWN = { fields: 'T.*', where: 'id = :user.id' };
const MASK = { phase: 'post', fields: 'T.a', handler: './h.mjs#f' };
const PAIR = { together: ['T.a', 'T.b'], allow: false };
const MEAN = { aggregate: 'avg(T.a)', allow: true };
const EDIT = { ...OWN, actions: 'update' };
const WALL = { always: true, fields: 'T.*', where: 'org = :user.org' };
const HIDE = { fields: 'T.a', where: 'id = :user.id', otherwise: null };
const ADD = { ...OPEN, actions: 'insert' };
const MINE = { where: OWN.where };
const anyOf = (...alternatives) => ({ fields: 'T.*', actions: ['read', 'update'], anyOf: alternatives });
const unless = (values) => ({ ...OWN, unless: values });

/** Old policies, new policies, and the verdicts one way and back. */
const EDITS = {
  'a new column': [[{ ...OPEN, fields: 'T.a' }], [{ ...OPEN, fields: ['T.a', 'T.b'] }], 'opened', 'closed'],
  'a wildcard for a list': [[{ ...OPEN, fields: 'T.a' }], [OPEN], 'opened', 'closed'],
  'a dropped condition': [[OWN], [OPEN], 'opened', 'closed'],
  'a dropped second condition': [[OWN, { ...OWN, where: 'a > 0' }], [OWN], 'opened', 'closed'],
  'another condition': [[OWN], [{ ...OWN, where: 'id <> :user.id' }], 'changed', 'changed'],
  'a space inside a string': [
    [{ ...OWN, where: "a = 'x y'" }],
    [{ ...OWN, where: "a = 'x  y'" }],
    'changed',
    'changed',
  ],
  'a new name and layout': [[OWN], [{ ...OWN, name: 'renamed', where: 'id  =\n:user.id' }], '', ''],
  'allow: false for default deny': [[], [{ ...OPEN, allow: false }], '', ''],
  'a new unless': [[OWN], [unless({ 'user.dept': 'HR' })], 'opened', 'closed'],
  'a wider unless': [[unless({ 'user.dept': 'HR' })], [unless({ 'user.dept': ['HR', 'IT'] })], 'opened', 'closed'],
  'a shorter unless': [[unless({ 'user.a': 1, 'user.b': 1 })], [unless({ 'user.a': 1 })], 'opened', 'closed'],
  'another unless': [[unless({ 'user.a': 1 })], [unless({ 'user.a': '1' })], 'changed', 'changed'],
  'an unless on a closed table': [[], [{ ...OPEN, allow: false, unless: { 'user.a': 1 } }], 'opened', 'closed'],
  'a check of its own': [[EDIT], [{ ...EDIT, check: 'true' }], 'changed', 'changed'],
  'a dropped check': [
    [{ ...OPEN, actions: 'insert', check: 'a > 0' }],
    [{ ...OPEN, actions: 'insert' }],
    'opened',
    'closed',
  ],
  'a new action': [[OWN], [{ ...OWN, actions: ['read', 'delete'] }], 'opened', 'closed'],
  'a dropped mask': [[OPEN, MASK], [OPEN], 'opened', 'closed'],
  'a dropped mask on filtered rows, which could have added some': [[OWN, MASK], [OWN], 'opened', 'changed'],
  'another handler': [[OPEN, MASK], [OPEN, { ...MASK, handler: './h.mjs#g' }], 'changed', 'changed'],
  'masks in another order': [
    [OPEN, MASK, { ...MASK, handler: './h.mjs#g' }],
    [OPEN, { ...MASK, handler: './h.mjs#g' }, MASK],
    'changed',
    'changed',
  ],
  'other needs': [[OPEN, MASK], [OPEN, { ...MASK, needs: 'id' }], 'changed', 'changed'],
  'a filterable mask': [[OPEN, MASK], [OPEN, { ...MASK, filterable: true }], 'opened', 'closed'],
  'a dropped together': [[OPEN, PAIR], [OPEN], 'opened', 'closed'],
  'a longer together, which takes in another column': [
    [OPEN, PAIR],
    [OPEN, { ...PAIR, together: ['T.a', 'T.b', 'T.c'] }],
    'opened,closed',
    'opened,closed',
  ],
  'a new alternative': [[anyOf(MINE)], [anyOf({ where: 'a > 0' }, MINE)], 'opened', 'closed'],
  'alternatives for a condition': [
    [{ ...OWN, actions: ['read', 'update'] }],
    [anyOf(MINE, { when: { 'user.a': 1 } })],
    'opened',
    'closed',
  ],
  'alternatives in another order': [
    [anyOf(MINE, { where: 'a > 0' })],
    [anyOf({ where: 'a > 0', description: 'x' }, MINE)],
    '',
    '',
  ],
  'a wider when': [[anyOf({ when: { 'user.a': 1 } })], [anyOf({ when: { 'user.a': [1, 2] } })], 'opened', 'closed'],
  "an alternative's dropped condition": [
    [anyOf({ ...MINE, when: { 'user.a': 1 } })],
    [anyOf({ when: { 'user.a': 1 } })],
    'opened',
    'closed',
  ],
  'checks that change places among alternatives': [
    [anyOf({ where: 'a > 0', check: 'b > 0' }, { where: 'a < 0', check: 'b < 0' })],
    [anyOf({ where: 'a > 0', check: 'b < 0' }, { where: 'a < 0', check: 'b > 0' })],
    'changed',
    'changed',
  ],
  'a dropped boundary': [[OPEN, WALL], [OPEN], 'opened', 'closed'],
  'a boundary that an API may now lift': [
    [OPEN, WALL, { ...OPEN, apis: 'x' }],
    [OPEN, { ...WALL, always: false }, { ...OPEN, apis: 'x' }],
    'opened',
    'closed',
  ],
  'a boundary on what nothing grants': [[], [WALL], '', ''],
  "a grant's narrower except": [[{ ...OPEN, except: 'a' }], [OPEN], 'opened', 'closed'],
  'a dropped mask in SQL': [[OPEN, HIDE], [OPEN], 'opened', 'closed'],
  'another otherwise': [[OPEN, HIDE], [OPEN, { ...HIDE, otherwise: 'a' }], 'changed', 'changed'],
  'an API that names a masked column': [
    [OPEN, HIDE],
    [OPEN, HIDE, { ...OPEN, apis: 'x', fields: 'T.a' }],
    'opened',
    'closed',
  ],
  'an API whose wildcard reaches a masked column': [[OPEN, HIDE], [OPEN, HIDE, { ...OPEN, apis: 'x' }], '', ''],
  'an aggregate of a masked column': [[OPEN, HIDE], [OPEN, HIDE, MEAN], 'opened', 'closed'],
  'dropped references': [[{ ...ADD, references: 'readable' }], [ADD], 'opened', 'closed'],
  'another default': [[{ ...ADD, defaults: { a: 1 } }], [{ ...ADD, defaults: { a: 2 } }], 'changed', 'changed'],
  'a new aggregate': [[OWN], [OWN, MEAN], 'opened', 'closed'],
  'a new by': [[MEAN], [{ ...MEAN, by: 'b' }], 'opened', 'closed'],
  'a smaller group': [[{ ...MEAN, minGroupSize: 5 }], [{ ...MEAN, minGroupSize: 2 }], 'opened', 'closed'],
  'two aggregates in one statement': [
    [MEAN, { ...MEAN, aggregate: 'max(T.b)' }],
    [{ ...MEAN, aggregate: ['avg(T.a)', 'max(T.b)'] }],
    'opened',
    'closed',
  ],
  'an API override': [[OWN], [OWN, { ...OPEN, apis: 'x' }], 'opened', 'closed'],
  'an API override with a condition': [[OWN], [OWN, { ...OWN, apis: 'x', where: 'a > 0' }], 'changed', 'changed'],
  'an API override of a mask': [[OPEN, MASK], [OPEN, MASK, { ...OPEN, phase: 'post', apis: 'x' }], 'opened', 'closed'],
  'a denial dropped from a name whose route is open': [
    [
      { ...OPEN, apis: 'GET /x' },
      { ...OPEN, apis: 'x', allow: false },
    ],
    [{ ...OPEN, apis: 'GET /x' }],
    'opened',
    '',
  ],
  'a mask dropped under another spelling of the table': [
    [OPEN, { ...MASK, fields: 'public.T.a' }],
    [OPEN],
    'opened',
    'changed',
  ],
};

describe('estrela diff', () => {
  const diff = (files, ...args) =>
    estrela(['diff', 'old.yaml', 'new.yaml', ...args], { cwd: folderOf({ ...HANDLERS, ...files }) });

  describe('judges', () => {
    // Each edit has a table of its own, so that two runs judge them all.
    const side = (which) =>
      fileOf(
        Object.values(EDITS).flatMap((edit, index) =>
          JSON.parse(JSON.stringify(edit[which]).replaceAll('T.', `t${index}.`)),
        ),
      );
    let runs;
    before(async () => {
      runs = [
        await diff({ 'old.yaml': side(0), 'new.yaml': side(1) }, '--json'),
        await diff({ 'old.yaml': side(1), 'new.yaml': side(0) }, '--json'),
      ];
    });
    for (const [index, [name, [, , ...expected]]] of Object.entries(EDITS).entries()) {
      it(name, () => {
        const own = ({ table }) => table.replace('public.', '') === `t${index}`;
        expect(
          runs.map(({ json }) => [...new Set(json.changes.filter(own).map((each) => each.verdict))].join()),
        ).to.eql(expected);
      });
    }
  });

  describe('follows', () => {
    const wall = { always: true, fields: '*', where: 'org = :user.org' };
    const child = { fields: 'c.*', where: ':under(up)' };
    const file = (policies, under = ':x in (select id from :readable(p))') =>
      fileOf([child, ...policies], { conditions: { 'under(x)': under } });
    const parent = { fields: 'p.*', where: 'a > 0' };
    const verdicts = async (before, after) => {
      const { json } = await diff({ 'old.yaml': before, 'new.yaml': after }, '--json');
      return [...new Set(json.changes.map(({ table, verdict }) => `${table} ${verdict}`))].sort();
    };

    it('a named condition', async () => {
      expect(await verdicts(file([parent]), file([parent], ':x > 0'))).to.eql(['c changed']);
    });

    it("a parent's policies, on the columns that are used of it", async () => {
      expect(await verdicts(file([parent]), file([{ fields: 'p.*', allow: true }]))).to.eql(['c changed', 'p opened']);
      expect(await verdicts(file([parent, { ...HIDE, fields: 'p.secret' }]), file([parent]))).to.eql(['p opened']);
    });

    it("a boundary's wider except", async () => {
      expect(await verdicts(file([parent, wall]), file([parent, { ...wall, except: 'p' }]))).to.eql([
        'c changed',
        'p opened',
      ]);
    });
  });

  it('says which columns, through which API, and by which policies', async () => {
    const files = {
      'old.yaml': fileOf([OWN]),
      'new.yaml': fileOf([OWN, { name: 'export', apis: 'GET /export', fields: ['T.a', 'T.b'], allow: true }]),
    };
    await exits(
      diff(files),
      1,
      'opened   read T: a, b\n         through GET /export\n         filtered (p0) -> open (export)',
      '1 opened, 0 changed, 0 closed.',
    );
  });

  it('exits with 0 if nothing opened or changed, and with 2 on a faulty file', async () => {
    await exits(diff({ 'old.yaml': fileOf([OPEN]), 'new.yaml': fileOf([OWN]) }), 0, 'through every API', '1 closed');
    await exits(diff({ 'old.yaml': fileOf([OPEN]), 'new.yaml': fileOf([{ fields: 'T.*' }]) }), 2, 'new.yaml:3');
  });

  it('sees stored functions and "*"', async () => {
    const files = {
      'old.yaml': fileOf([], { functions: 'a' }),
      'new.yaml': fileOf([{ fields: '*', allow: true }], { functions: 'b' }),
    };
    await exits(
      diff(files),
      1,
      'opened   calls of the stored function b',
      'closed   calls of the stored function a',
      'opened   read (any other table)',
    );
  });

  it('sees a change of "schemas"', async () => {
    const files = { 'old.yaml': fileOf([OPEN]), 'new.yaml': fileOf([OPEN], { schemas: ['tenant_*'] }) };
    await exits(diff(files), 1, 'changed ', 'tenant_*');
  });

  describe('with handlers', () => {
    const policies = fileOf([{ fields: 'T.*', handler: './h.mjs' }]);
    const checkout = (name, rule) => ({
      [`${name}/p.yaml`]: policies,
      [`${name}/h.mjs`]: 'export { default } from "./lib/rule.mjs"; throw new Error("never run");',
      [`${name}/lib/rule.mjs`]: `export default (query) => query.where(${rule});`,
    });
    const compare = (files) => estrela(['diff', 'old/p.yaml', 'new/p.yaml'], { cwd: folderOf(files) });

    it('sees a change in a module that the handler imports, without running it', async () => {
      await exits(compare({ ...checkout('old', false), ...checkout('new', true) }), 1, '0 opened, 1 changed');
      await exits(compare({ ...checkout('old', true), ...checkout('new', true) }), 0, '0 opened, 0 changed');
    });

    it('says so if the old file came without its modules', async () => {
      await exits(compare({ 'old/p.yaml': policies, ...checkout('new', true) }), 0, 'only one version of ./h.mjs');
    });
  });
});

onEach(
  'estrela diff',
  (engine) => {
    const world = useWorld(engine, createCompany);

    it('names the columns under a wildcard, and takes those that a migration drops', async () => {
      const cwd = folderOf({
        'old.yaml': fileOf([{ fields: ['payroll.id', 'payroll.dropped'], allow: true }]),
        'new.yaml': fileOf([{ fields: 'payroll.*', allow: true }]),
      });
      const { json } = await exits(estrela(['diff', 'old.yaml', 'new.yaml', '--json'], { cwd, url: world.url }), 1);
      expect(json.changes.map((each) => each.columns)).to.eql([[null, 'team', 'salary', '(any other column)']]);
    });
  },
  engines,
);
