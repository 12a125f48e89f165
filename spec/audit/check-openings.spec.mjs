import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { estrela, exits, fileOf, folderOf } from './command.mjs';

const ALL = ['read', 'insert', 'update', 'delete'];
const TENANT = 'org = :user.org';
const check = (policies, url, more) =>
  estrela(['check', '--json'], {
    cwd: folderOf({ 'policies.yaml': fileOf(policies, more), 'h.mjs': 'export default () => {};' }),
    url,
  });
const warned = async (...args) => {
  const { warnings, notes } = (await exits(check(...args), 0)).json;
  expect(notes.join()).not.to.include('view');
  const all = (kind) => warnings.filter((each) => each.kind === kind);
  return { by: (kind) => all(kind).map(({ policy }) => policy), says: (kind) => all(kind).map((each) => each.message) };
};

describe('estrela check, of files that open more than they seem to', () => {
  it('warns of aggregates that replace a filter or single rows out', async () => {
    const { by } = await warned([
      { fields: ['a.*', 'b.*', 'c.*'], where: 'owner = :user.id' },
      { fields: 'b.*', always: true, where: TENANT },
      { name: 'wide', aggregate: 'max(a.pay)', by: 'id', allow: true },
      { name: 'bounded', aggregate: 'avg(b.pay)', by: 'team', allow: true },
      { name: 'repeats', aggregate: 'max(c.pay)', by: 'id', where: 'owner = :user.id' },
    ]);
    expect([by('aggregate-replaces'), by('aggregate-by-key')]).to.eql([['wide'], ['wide']]);
  });

  it('warns of a boundary whose check drops its tenant, and of a handler that needs a masked column', async () => {
    const boundary = (name, keys) => ({ name, fields: `${name}.*`, always: true, where: ':ours', ...keys });
    const post = (name, needs) => ({ name, phase: 'post', fields: 'u.pay', needs, handler: './h.mjs' });
    const { by } = await warned(
      [
        boundary('drops', { check: 'n > 0' }),
        boundary('repeats', { check: ':ours and n > 0' }),
        boundary('keeps', { actions: 'update', check: 'org = :old.org' }),
        boundary('moves', { actions: 'update', check: 'n = :old.n' }),
        boundary('stricter', { where: ':ours or :user.support', check: ':ours' }),
        boundary('closed', { check: 'false' }),
        boundary('deletes', { where: 'gone is null', check: '1 = 1' }),
        { fields: 'u.*', allow: true },
        { fields: 'u.role', allow: false, otherwise: null },
        post('masked', 'role'),
        post('plain', 'id'),
        { ...post('lifted', 'role'), apis: 'x' },
        { fields: 'u.role', apis: 'x', allow: true },
      ],
      undefined,
      { conditions: { ours: TENANT } },
    );
    expect([by('boundary-check'), by('masked-need')]).to.eql([['drops', 'moves'], ['masked']]);
  });

  it('warns of APIs that miss their route', async () => {
    const bad = [
      'GET /u/{id}',
      'GET u/:id',
      'GET /u/',
      'GET/u',
      'GTE /u',
      'GET /u?a=1',
      'GET /u/<int:id>',
      'GET,PUT /u',
    ];
    const good = ['GET /', 'get /u/:id', 'GET /u{/:id}', 'GET /u/:id?', 'GET /u/:id{[0-9]+}', 'GET *', 'delete users'];
    const { by, says } = await warned([...bad, ...good].map((apis) => ({ apis, fields: 'u.*', allow: false })));
    expect(by('impossible-api')).to.eql(bad.map((_, index) => `p${index}`));
    expect(says('impossible-api')[0]).to.include('Write "GET /u/:id"');
  });

  it('warns of text that was meant to be something else', async () => {
    const { by } = await warned(
      [
        { fields: 'a.*', where: "org <> ':user.org'", unless: { 'user.admin': 'yes' } },
        { fields: 'b.*', where: "org = :user.org and tag <> 'x:user.y'", unless: { 'user.admin': true } },
        { fields: 'c.*', anyOf: [{ when: { 'user.role': 'hr, legal' } }, { when: { 'user.country': 'NO' } }] },
        { fields: 'd.a, d.b', allow: true },
      ],
      undefined,
      { conditions: { 'is_in(org)': "':org' = :user.org" } },
    );
    expect(by('quoted-attribute')).to.have.members([undefined, 'p0']);
    expect([by('text-match'), by('joined-names')]).to.eql([['p0', 'p2'], ['p3']]);
  });

  it('says what was meant, once', async () => {
    const policies = [
      { fields: 'a.*', where: true },
      { fields: 'a.b, a.c, a.d', allow: true },
      { fields: 'a.*', actions: ['read', 'select'], allow: true },
      { fields: 'a.*', actions: 'read, update', allow: true },
    ];
    const { problems } = (await exits(check(policies), 1)).json;
    const advice = ['"allow: true"', '[a.b, a.c, a.d]', '"select". Did you mean "read"', '[read, update]'];
    expect(problems).to.have.length(advice.length);
    for (const [index, phrase] of advice.entries()) expect(problems[index].message).to.include(phrase);
  });
});

onEach(
  'estrela check, of what is behind a table',
  (engine) => {
    const world = useWorld(engine);
    const inherits = engine.kind === 'postgres';
    const kin = inherits ? ['log.*', 'log_1.*', 'base.*', 'heir.*'] : [];
    before(async () => {
      for (const sql of [
        'create table staff (id int primary key, org int, pay int, yearly int generated always as (pay * 12) stored)',
        'create table task (id int primary key, org int, author int, staff_id int, foreign key (staff_id) references staff (id) on delete cascade)',
        'create index by_org on staff (org)',
        'create index by_author on task (author, org)',
        'create view inner_view as select id, org, pay + 1 as wage from staff',
        'create view outer_view as select org, wage from inner_view',
        ...(inherits
          ? [
              'create table log (org int primary key) partition by list (org)',
              'create table log_1 partition of log for values in (1)',
              'create table base (org int primary key)',
              'create table heir (primary key (org)) inherits (base)',
            ]
          : []),
      ])
        await world.plain.raw(sql);
    });

    it('warns of each way round a policy', async () => {
      const { by, says } = await warned(
        [
          { name: 'tenant', always: true, fields: ['staff.*', 'task.*'], where: TENANT },
          { name: 'staff', fields: 'staff.*', actions: ALL, allow: true },
          { fields: 'task.*', actions: ALL, where: 'author = :user.id' },
          { name: 'pay', fields: 'staff.pay', allow: false, otherwise: null },
          { name: 'view', fields: ['outer_view.org', 'outer_view.wage'], allow: true },
          ...kin.map((fields, index) => ({ fields, ...(index % 3 === 0 ? { where: TENANT } : { allow: true }) })),
        ],
        world.url,
      );
      expect(says('open-view').join()).to.include('outer_view (org, wage)').and.include('"tenant", "pay"');
      expect(['open-generated', 'cascade', 'crossing-key', 'unindexed'].map(by)).to.eql([
        ['staff'],
        ['staff'],
        ['tenant'],
        ['tenant'],
      ]);
      expect(by('open-inheritance')).to.eql(inherits ? ['p6', 'p7'] : []);
    });

    it('is quiet once they are closed', async () => {
      await world.plain.raw('create index task_org on task (org)');
      const { json } = await check(
        [
          { always: true, fields: '*', where: TENANT, references: 'readable' },
          { fields: ['staff.*', 'task.*'], actions: ALL, allow: true },
          { fields: ['inner_view.*', 'outer_view.*', ...kin], allow: true },
          {
            fields: ['staff.pay', 'staff.yearly', 'inner_view.wage', 'outer_view.wage'],
            allow: false,
            otherwise: null,
          },
        ],
        world.url,
      );
      expect([json.problems, json.warnings, json.notes]).to.eql([[], [], []]);
    });

    it('suggests the attribute for user.id, and never the column', async () => {
      const { json } = await exits(check([{ fields: 'staff.*', where: 'id = user.id' }], world.url), 1);
      expect(json.problems[0].message).to.include('Did you mean ":user.id"?');
    });
  },
  engines.filter(({ kind }, index) => engines.findIndex((each) => each.kind === kind) === index),
);
