import { expect } from 'chai';
import { times } from '../../examples/shared/fixtures.mjs';
import { engines, onEach } from '../support/engines.mjs';
import {
  ADMIN,
  BOUNDARY,
  EVERYTHING,
  idsOf,
  LEAD,
  MEMBER,
  OFFICE,
  OUTSIDER,
  PROJECTS,
  useOffice,
} from '../support/office.mjs';
import { refusal, sentDuring, useWorld } from '../support/world.mjs';

const FOLLOWING = { name: 'follow', fields: 'tasks.*', where: 'project_id in (select id from :readable(projects))' };

onEach('composed rules', (engine) => {
  const world = useOffice(engine);
  const invalid = (policies, options, ...phrases) =>
    refusal((async () => world.guard(policies, options).estrela.ready())(), 'INVALID_POLICY', ...phrases);

  describe('a boundary', () => {
    it('holds through an API policy and an aggregate', async () => {
      const { db } = world.guard([
        BOUNDARY,
        { fields: 'projects.*', apis: 'export', allow: true },
        { aggregate: ['sum(projects.budget)', 'count(projects.*)'], allow: true },
      ]);
      expect(await idsOf(db(LEAD, 'export')('projects'))).to.eql([1, 2, 3]);
      const [{ total, n }] = await db(LEAD)('projects').sum({ total: 'budget' }).count({ n: '*' });
      expect([total, n].map(Number)).to.eql([700, 3]);
    });

    it('covers nothing', async () => {
      const { db } = world.guard([BOUNDARY], { uncovered: 'error' });
      await refusal(db(LEAD)('projects').select('id'), 'UNCOVERED');
      await refusal(db(LEAD)('projects').insert({ id: 9, org_id: 1 }), 'WRITE_DENIED', 'No policy allows');
    });

    it('governs all four actions, spares those whom it exempts, and leaves out what it excepts', async () => {
      const { db } = world.guard([{ ...BOUNDARY, unless: { 'user.root': true } }, EVERYTHING]);
      expect(await db(OUTSIDER)('tasks').update({ state: 'seen' })).to.equal(1);
      expect(await db(OUTSIDER)('members').delete()).to.equal(0);
      await refusal(db(OUTSIDER)('tasks').insert({ id: 9, org_id: 1 }), 'WRITE_DENIED', '"tenant"');
      await refusal(db(OUTSIDER)('tasks').update({ org_id: 1 }), 'WRITE_DENIED', '"tenant"');
      expect(await idsOf(db({ root: true })('projects'))).to.eql([1, 2, 3, 4]);
      expect(await db(null)('plans').orderBy('id')).to.eql(OFFICE.plans);
    });

    it('refuses a table that lacks its columns', async () => {
      const { db } = world.guard([{ ...BOUNDARY, except: [] }, EVERYTHING]);
      await refusal(db(LEAD)('plans'), 'INVALID_POLICY', '"plans"', 'org_id');
    });

    it('keeps a post policy from being lifted', async () => {
      const handler = (rows) => rows.forEach((row) => (row.name = '?'));
      const post = { phase: 'post', fields: 'projects.name' };
      const { db } = world.guard([
        EVERYTHING,
        { ...post, always: true, handler },
        { ...post, apis: 'export', allow: true },
      ]);
      expect(await db(LEAD, 'export')('projects').where({ id: 1 }).pluck('name')).to.eql(['?']);
    });
  });

  describe('except', () => {
    it('takes a column out of a wildcard, for cover and for overriding', async () => {
      const { db } = world.guard([
        { fields: 'projects.*', except: 'budget', allow: true },
        { fields: 'projects.budget', where: 'lead_id = :user.id' },
        { fields: '*', except: ['projects.budget', 'tasks'], apis: 'export', allow: true },
      ]);
      expect(await idsOf(db(LEAD)('projects'))).to.eql([1, 2, 3, 4]);
      expect(await db(LEAD, 'export')('projects').pluck('budget')).to.eql([200]);
      expect(await db(LEAD, 'export')('tasks')).to.eql([]);
    });

    it('names only what exists, and what a wildcard reaches', async () => {
      await invalid([{ ...BOUNDARY, except: 'plan' }], {}, 'no table "plan"', '"plans"');
      await invalid([{ fields: 'projects.*', except: 'budgt', allow: true }], {}, '"budgt"', '"budget"');
      await invalid([{ fields: 'projects.*', except: 'tasks.title', allow: true }], {}, 'No wildcard');
    });
  });

  describe('alternatives', () => {
    it('let a row through by any one, and leave out those of other users', async () => {
      const { db, decisions } = world.guard([
        { ...PROJECTS, anyOf: [...PROJECTS.anyOf, { when: { 'user.role': 'client' }, where: 'id = :user.project' }] },
      ]);
      expect(await idsOf(db(ADMIN)('projects'))).to.eql([1, 2, 3, 4]);
      expect(decisions.at(-1).sql).to.equal(decisions.at(-1).statement);
      expect(await idsOf(db(MEMBER)('projects'))).to.eql([1, 2, 4]);
      expect(decisions.at(-1).applied[0].alternatives).to.eql([2, 3]);
      expect(await idsOf(db({ id: 9, role: 'client', project: 3 })('projects'))).to.eql([1, 3, 4]);
    });

    it('give no rows and take none when none is left', async () => {
      const { db } = world.guard([
        { ...EVERYTHING, fields: 'tasks.*', allow: undefined, anyOf: [{ when: { 'user.role': 'admin' } }] },
      ]);
      expect(await db(LEAD)('tasks')).to.eql([]);
      expect(await db(LEAD)('tasks').update({ state: 'x' })).to.equal(0);
      await refusal(db(LEAD)('tasks').insert({ id: 9 }), 'WRITE_DENIED');
    });

    it('hold an update to the same one before and afterwards', async () => {
      const { db } = world.guard([
        {
          fields: 'projects.*',
          actions: ['read', 'update'],
          anyOf: [{ where: 'lead_id = :user.id' }, { where: 'is_public = 1' }],
        },
      ]);
      const update = (id, changes) => db(LEAD)('projects').where({ id }).update(changes);
      await refusal(update(1, { lead_id: LEAD.id, is_public: 0 }), 'WRITE_DENIED');
      await refusal(update(2, { lead_id: 9, is_public: 1 }), 'WRITE_DENIED');
      expect([await update(1, { lead_id: 9 }), await update(2, { is_public: 1 })]).to.eql([1, 1]);
    });

    it('cost an update of other columns no second statement', async () => {
      const { db, knex, estrela } = world.guard([{ ...PROJECTS, actions: ['read', 'update'] }]);
      await estrela.ready();
      const update = () => db(MEMBER)('projects').where({ id: 2 }).update({ name: 'Van' });
      await update();
      expect(await sentDuring(knex, update)).to.have.length(1);
    });

    it('do not let a row vouch for its own change', async () => {
      const leads = "project_id in (select project_id from members where user_id = :user.id and role = 'lead')";
      const { db } = world.guard([
        { fields: 'members.*', allow: true },
        {
          fields: 'members.*',
          actions: 'update',
          anyOf: [{ where: 'user_id = :user.id', check: "role <> 'lead'" }, { where: leads }],
        },
      ]);
      const promote = (user) => db(user)('members').where({ user_id: MEMBER.id }).update({ role: 'lead' });
      await refusal(promote(MEMBER), 'WRITE_DENIED');
      expect(await promote(LEAD)).to.equal(1);
    });
  });

  describe('a named condition', () => {
    const tasksUnder = (where, conditions, user = MEMBER) =>
      idsOf(world.guard([{ fields: 'tasks.*', where }], conditions && { conditions }).db(user)('tasks'));

    it("passes the row's column, though its body has one of that name", async () => {
      expect(await tasksUnder(':member_of(project_id)')).to.eql([2, 3]);
      const conditions = {
        'beside(task)': 'exists (select 1 from tasks where id = :task + 1 and author_id = :user.id)',
      };
      expect(await tasksUnder(':beside(id)', conditions)).to.eql([1]);
      expect(
        await tasksUnder(
          'exists (select 1 from (select id - 1 as id from projects) tasks where :beside(id) and id = 1)',
          conditions,
        ),
      ).to.have.length(5);
    });

    it('keeps the precedence of its body and its arguments, and may have comments', async () => {
      const conditions = {
        either: '1 = 1 or 1 = 0 -- always',
        'is_four(n)': ':n * 2 = 4 -- twice',
        'among(a, list)': ':a in (:list)',
      };
      expect(await tasksUnder(':either and id = 1', conditions)).to.eql([1]);
      expect(await tasksUnder('not :either', conditions)).to.eql([]);
      expect(await tasksUnder(':is_four(id + 1)', conditions)).to.eql([1]);
      expect(await tasksUnder(":among(id, :user.tasks) and title <> ':either'", conditions, { tasks: [2, 5] })).to.eql([
        2, 5,
      ]);
    });

    it("sees none of its caller's columns", async () => {
      await invalid(
        [{ fields: 'tasks.*', where: ':mine' }],
        { conditions: { mine: 'author_id = :user.id' } },
        'In "mine"',
        '"author_id"',
      );
    });

    it('has to exist, get its arguments, and not use itself', async () => {
      await invalid([{ fields: 'tasks.*', where: ':membr_of(id)' }], {}, '":member_of"');
      await invalid([{ fields: 'tasks.*', where: ':member_of' }], {}, ':member_of(project)');
      await invalid([EVERYTHING], { conditions: { a: ':b', b: 'not :a' } }, ':a -> :b -> :a');
    });

    it('is refused when it doubles past the limit', async () => {
      const conditions = Object.fromEntries(
        times(40, (n) => [`c${n}`, n === 40 ? '1 = 1' : `:c${n + 1} and :c${n + 1}`]),
      );
      await invalid(
        [{ fields: 'tasks.*', where: ':c1' }],
        { conditions, limits: { conditionLength: 2000 } },
        'limits.conditionLength',
      );
    });

    if (engine.kind === 'postgres')
      it('leaves the slice of an array alone', async () => {
        expect(await tasksUnder('(array[1, 2, 3])[1:project_id] = array[1, 2]')).to.eql([2, 3]);
      });
  });

  describe('a followed table', () => {
    it('has its boundaries, its filters and those of the API', async () => {
      const { db, decisions } = world.guard([
        { ...BOUNDARY, fields: 'projects.*', except: [] },
        PROJECTS,
        FOLLOWING,
        { fields: 'projects.*', apis: 'mine', where: 'lead_id = :user.id' },
      ]);
      expect(await idsOf(db(MEMBER)('tasks'))).to.eql([1, 2, 3]);
      expect(decisions.at(-1).applied.map(({ policy, via }) => [policy, via])).to.eql([
        ['follow', undefined],
        ['tenant', 'follow'],
        ['projects', 'follow'],
      ]);
      expect(await idsOf(db(LEAD, 'mine')('tasks'))).to.eql([2, 3]);
    });

    it('has no rows where a column is not covered, whatever aggregate policy there is', async () => {
      const counting = { ...FOLLOWING, where: '(select count(*) from :readable(projects)) > 0' };
      expect(await world.guard([{ fields: 'projects.name', allow: true }, FOLLOWING]).db(LEAD)('tasks')).to.eql([]);
      expect(await world.guard([{ aggregate: 'count(projects.*)', allow: true }, counting]).db(LEAD)('tasks')).to.eql(
        [],
      );
    });

    it('has its masks', async () => {
      const { db } = world.guard([
        { fields: 'projects.*', allow: true },
        { fields: 'projects.budget', where: 'lead_id = :user.id', otherwise: 0 },
        {
          ...FOLLOWING,
          where:
            'project_id in (select p.id from :readable(projects) p join :readable(projects) q on q.id = p.id where q.budget > 0)',
        },
      ]);
      expect(await idsOf(db(LEAD)('tasks'))).to.eql([2, 3]);
    });

    it('has the conditions of its handlers, which are called only for the users who get there', async () => {
      const called = [];
      const among =
        (ids) =>
        (query, { user }) =>
          void (called.push(user.id), query.whereIn('id', ids));
      const { db } = world.guard([
        { fields: 'projects.*', handler: among([2, 3, 4]) },
        { fields: 'projects.id', handler: among([1, 2, 4]) },
        { fields: 'tasks.*', handler: (query) => void query.whereNot('id', 3) },
        { fields: 'tasks.*', anyOf: [{ when: { 'user.role': 'staff' }, where: FOLLOWING.where }, { where: 'id = 1' }] },
      ]);
      expect(await idsOf(db(LEAD)('tasks'))).to.eql([1, 2, 5]);
      expect(await idsOf(db(ADMIN)('tasks'))).to.eql([1]);
      expect(called).to.eql([LEAD.id, LEAD.id]);
    });

    it('is updatable under the wildcard filters for updates, and not at all without one', async () => {
      const updatable = { ...FOLLOWING, where: FOLLOWING.where.replace('readable', 'updatable') };
      const under = (fields) =>
        idsOf(
          world.guard([PROJECTS, updatable, { fields, actions: 'update', where: 'lead_id = 1' }]).db(MEMBER)('tasks'),
        );
      expect(await under('projects.*')).to.eql([1]);
      expect(await under('projects.name')).to.eql([]);
    });

    it('cannot lead back to itself, and the message spells the way out', async () => {
      const back = { name: 'back', where: 'id in (select project_id from :readable(tasks))' };
      await invalid(
        [FOLLOWING, { ...back, fields: 'projects.*' }],
        {},
        'tasks ("follow") -> projects ("back") -> tasks ("follow")',
      );
      await invalid([FOLLOWING, { ...back, fields: 'projects.id' }], {}, 'projects ("back")', 'with recursive');
      const { db } = world.guard([FOLLOWING, PROJECTS, { ...back, fields: 'projects.budget' }]);
      expect(await db(MEMBER)('projects').orderBy('id').pluck('budget')).to.eql([100, 200, 800]);
    });

    it('has to be a table', async () => {
      await invalid([{ fields: 'tasks.*', where: ':readable(id) = 1' }], {}, 'name of a table');
      await invalid([{ ...FOLLOWING, where: FOLLOWING.where.replace('projects', 'project') }], {}, '"projects"');
    });
  });
});

onEach(
  'a chain of followed tables',
  (engine) => {
    const world = useWorld(engine, async (knex) => {
      for (const level of times(18, (n) => n - 1)) {
        await knex.raw(`create table t${level} (id int primary key, up int)`);
        await knex(`t${level}`).insert(times(3, (id) => ({ id, up: id })));
      }
    });
    const chain = (length) => [
      { fields: 't0.*', where: 'id = :user.id' },
      ...times(length, (n) => ({ fields: `t${n}.*`, where: `up in (select id from :readable(t${n - 1}))` })),
    ];

    it('makes SQL that grows linearly, up to the limit', async () => {
      const { knex, as, decisions } = world.protect(chain(16));
      for (const level of [2, 5, 8, 16]) expect(await as({ id: 2 }, knex(`t${level}`).pluck('id'))).to.eql([2]);
      const [two, five, eight] = decisions.map(({ sql }) => sql.length);
      expect(eight - five).to.equal(five - two);
    });

    it('is refused at load past that', async () => {
      await refusal(world.protect(chain(17)).estrela.ready(), 'INVALID_POLICY', '17 tables', 'limits.chainLength');
    });
  },
  engines,
);

describe('keys that do not go together', () => {
  const world = useOffice(engines[0]);
  const tasks = { fields: 'tasks.*', allow: true };
  const CASES = [
    [{ ...BOUNDARY, apis: 'x' }, 'every API'],
    [{ ...BOUNDARY, fields: 'tasks.title', except: undefined }, 'whole tables'],
    [{ ...BOUNDARY, except: 'tasks.title' }, 'whole tables'],
    [{ fields: 'tasks.title', except: 'title', allow: true }, 'has none'],
    [{ ...tasks, anyOf: [{ where: 'id = 1' }] }, 'allow and anyOf'],
    [{ fields: 'tasks.*', anyOf: [] }, 'must not be empty'],
    [{ fields: 'tasks.*', anyOf: [{ description: 'all' }] }, '"when", "where" or both'],
    [{ fields: 'tasks.*', anyOf: [{ were: 'id = 1' }] }, '"where"'],
    [{ fields: 'tasks.*', anyOf: [{ when: { role: 'a' } }] }, 'user.role'],
    [{ fields: 'tasks.*', anyOf: [{ where: 'id = 1', check: 'id = 1' }] }, 'insert or update'],
    [{ fields: 'tasks.title', allow: false, otherwise: null, actions: 'update' }, 'reads alone'],
    [{ fields: 'tasks.title', allow: true, otherwise: null }, 'hides nothing'],
    [{ together: ['tasks.id', 'tasks.title'], allow: false, otherwise: null }, 'with "fields"'],
    [{ fields: 'tasks.title', allow: false, otherwise: 'hidden' }, "'hidden'"],
    [{ fields: 'tasks.title', allow: false, otherwise: { state: null } }, 'not among the "fields"'],
    [{ ...tasks, defaults: { org_id: 1 } }, 'action insert'],
    [{ ...tasks, actions: 'insert', defaults: { org: 1 } }, 'no column of tasks'],
    [{ ...tasks, actions: 'insert', defaults: { state: 'open' } }, "SQL's quotes"],
    [{ ...tasks, references: 'readable' }, 'insert or update'],
    [{ ...tasks, actions: 'insert', references: 'visible' }, 'one of readable'],
    [{ ...tasks, actions: ['insert', 'update'], check: 'id = :old.id' }, 'only action is update'],
    [{ fields: 'tasks.*', actions: 'update', where: 'id = :old.id' }, 'only action is update'],
    [{ ...tasks, actions: 'update', check: 'id = :old.idd' }, ':old.idd'],
  ];
  for (const [policy, phrase] of CASES)
    it(`are refused with "${phrase}": ${JSON.stringify(policy)}`, async () => {
      const error = await refusal((async () => world.guard([policy]).estrela.ready())(), 'INVALID_POLICY', phrase);
      expect(error.problems[0].line).to.be.above(3);
    });
});
