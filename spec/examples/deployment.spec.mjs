import { expect } from 'chai';
import { shardOf } from '../../examples/deploy/spider.mjs';
import { loadExample } from '../../examples/shared/examples.mjs';
import { useDeployment } from '../support/deployment.mjs';
import { engines } from '../support/engines.mjs';
import { failure, refusal } from '../support/world.mjs';
import { clientOf, pick } from './support.mjs';

const example = await loadExample('tracker');
const fixture = example.fixture(example.size);
const TENANTS = [1, 2].map((org) => {
  const own = (table) => fixture[table].filter(({ org_id }) => org_id === org);
  const [[admin, lead, member], projects] = [own('users'), own('projects')];
  const [open] = own('tasks').filter(({ project_id }) => project_id === projects[1].id);
  return { org, admin, lead, member, projects, project: projects[1], open };
});
const describeOn = (kind) => (engines.some((engine) => engine.kind === kind) ? describe : describe.skip);

/** `nodeOf` gives the server that holds an organisation's rows. */
function itServesTwoTenants(deployment, nodeOf) {
  it('serves two tenants at once from both processes', async () => {
    const sites = deployment.origins.map(clientOf);
    expect(new Set(deployment.origins).size).to.equal(2);
    async function work({ org, lead, member, projects, project }, other, [here, there], title) {
      const shown = projects.slice(0, 2);
      expect(pick(await here.get(lead, '/projects'), 'id', 'budget', 'can')).to.eql(
        shown.map(({ id, budget }) => ({ id, budget, can: ['update'] })),
      );
      expect(pick(await there.get(member, '/projects'), 'id', 'budget', 'can')).to.eql(
        shown.map(({ id }) => ({ id, budget: null, can: [] })),
      );
      const { status, body } = await here.send(member, 'POST', `/projects/${project.id}/tasks`, { title });
      expect(status).to.equal(201);
      const move = (site, user, state) => site.status(user, 'PATCH', `/tasks/${body.id}`, { state });
      expect(await move(there, member, 'done')).to.equal(403);
      expect(await move(there, other.admin, 'started')).to.equal(403);
      expect(await move(there, member, 'started')).to.equal(200);
      expect(await here.get(other.admin, `/projects/${project.id}/tasks`)).to.eql([]);
      expect(await here.status(other.admin, 'POST', `/projects/${project.id}/tasks`, { title })).to.equal(403);
      expect(await nodeOf(org)('tasks').where({ title }).select('id', 'org_id', 'author_id', 'state')).to.eql([
        { id: body.id, org_id: org, author_id: member.id, state: 'started' },
      ]);
      return body.id;
    }
    const ids = await Promise.all(
      Array.from({ length: 12 }, (_, turn) =>
        work(TENANTS[turn % 2], TENANTS[1 - (turn % 2)], turn % 4 < 2 ? sites : sites.toReversed(), `Turn ${turn}`),
      ),
    );
    expect(new Set(ids).size).to.equal(12);
  });
}

describeOn('postgres')('the project tracker behind PgBouncer', () => {
  const deployment = useDeployment('pgbouncer');
  itServesTwoTenants(deployment, () => deployment.nodes[0]);

  it('has had both processes share two sessions', async () => {
    expect(await deployment.nodes[0]('pg_stat_activity').where({ usename: 'app' }).pluck('pid')).to.have.length(2);
  });

  it('gives each tenant its rows with prepared statements, which this pooler does not follow', async () => {
    const instances = [1, 2, 3].map(() => deployment.protect(example.policies, { prepare: true }));
    const read = async ({ knex, as }) => {
      for (const { admin, projects } of Array(10).fill(TENANTS).flat())
        expect(await as(admin, () => knex('projects').orderBy('id'))).to.eql(projects);
    };
    await Promise.all(instances.map(read));
  });

  it('keeps a transaction usable after a denial', async () => {
    const [{ member, open }] = TENANTS;
    const { knex, as } = deployment.protect(example.policies);
    await as(member, () =>
      knex.transaction(async (trx) => {
        await trx('tasks').where({ id: open.id }).update({ title: 'Kept' });
        await refusal(trx('tasks').where({ id: open.id }).update({ state: 'done' }), 'WRITE_DENIED');
      }),
    );
    expect(await deployment.nodes[0]('tasks').where({ id: open.id })).to.eql([{ ...open, title: 'Kept' }]);
  });
});

describeOn('mariadb')('the project tracker on Spider', () => {
  const deployment = useDeployment('spider');
  const nodeOf = (org) => deployment.nodes[shardOf(org)];
  itServesTwoTenants(deployment, nodeOf);

  it("sends a tenant's reads to its own shard alone", async () => {
    const { nodes, origins } = deployment;
    for (const { org, member, project, open } of TENANTS) {
      for (const node of nodes) {
        await node.raw('truncate mysql.general_log');
        await node.raw("set global log_output = 'TABLE', global general_log = 1");
      }
      const paths = ['/org', '/projects', `/projects/${project.id}/tasks`, `/tasks/${open.id}/comments`];
      for (const origin of origins)
        for (const path of paths) expect(await clientOf(origin).get(member, path)).not.to.eql([]);
      for (const node of nodes) await node.raw('set global general_log = 0');
      const selects = (node) => node('mysql.general_log').where('argument', 'like', 'select %').pluck('argument');
      // The sign-in has no tenant yet, so it asks every shard.
      const isSignIn = (sql) => sql.includes(`from \`tracker\`.\`users\` where \`id\` = ${member.id} `);
      const [own, other] = [await selects(nodeOf(org)), await selects(nodeOf(org + 1))];
      for (const table of ['orgs', 'projects', 'members', 'tasks', 'comments']) expect(own.join()).to.include(table);
      expect(other.filter((sql) => !isSignIn(sql))).to.eql([]);
      expect(other).to.have.length(origins.length * paths.length);
    }
  });

  describe('in a transaction', () => {
    const [{ org, lead, open }] = TENANTS;
    const task = (db) => db('tasks').where({ id: open.id });
    const stored = () => task(nodeOf(org)).first();
    let knex, as;
    before(() => ({ knex, as } = deployment.protect(example.policies)));
    afterEach(() => task(nodeOf(org)).update(open));
    const inTransaction = (work) => as(lead, () => knex.transaction(work));

    it('commits a valid write after a read', async () => {
      await inTransaction(async (trx) => {
        expect(await task(trx).first()).to.eql(open);
        expect(await task(trx).update({ state: 'started' })).to.equal(1);
        expect(await task(trx).update({ state: 'done' })).to.equal(1);
        expect(await stored()).to.eql(open);
      });
      expect(await stored()).to.eql({ ...open, state: 'done' });
    });

    it('loses the transaction to a denial, even one that is caught', async () => {
      let finished = false;
      const committing = inTransaction(async (trx) => {
        await task(trx).update({ title: 'Before' });
        await refusal(task(trx).update({ state: 'done' }), 'WRITE_DENIED', 'The whole transaction was rolled back');
        for (const next of [task(trx).update({ title: 'After' }), task(trx), trx.raw('begin')])
          await refusal(next, 'UNSUPPORTED_SQL', 'Start a new transaction');
        finished = true;
      });
      const { cause } = await refusal(committing, 'UNSUPPORTED_SQL', 'Nothing of it was committed');
      expect([finished, cause.code]).to.eql([true, 'WRITE_DENIED']);
      expect(await stored()).to.eql(open);
      expect(await inTransaction((trx) => task(trx).first())).to.eql(open);
    });

    it('refuses a commit that was waiting behind the denied write', async () => {
      const committing = inTransaction(async (trx) => {
        await task(trx).update({ title: 'Before' });
        const sent = new Promise((resolve) => trx.on('query', resolve));
        task(trx)
          .update({ state: 'done' })
          .catch(() => {});
        await sent;
      });
      await refusal(committing, 'UNSUPPORTED_SQL', 'Nothing of it was committed');
      expect(await stored()).to.eql(open);
    });

    it('keeps its connection after a rollback', async () => {
      const connections = new Set();
      knex.on('query', ({ __knexUid }) => connections.add(__knexUid));
      const denied = inTransaction((trx) => task(trx).then(() => task(trx).update({ state: 'done' })));
      await refusal(denied, 'WRITE_DENIED', 'The whole transaction');
      await inTransaction((trx) => task(trx).update({ state: 'started' }));
      expect(await stored()).to.eql({ ...open, state: 'started' });
      expect(connections.size).to.equal(1);
    });

    it('takes back a denied first statement alone', async () => {
      await inTransaction(async (trx) => {
        await refusal(task(trx).update({ state: 'done' }), 'WRITE_DENIED');
        await task(trx).update({ title: 'After' });
      });
      expect(await stored()).to.eql({ ...open, title: 'After' });
    });

    it('leaves no row of a denied insert or merge', async () => {
      const { knex, as } = deployment.protect([
        {
          fields: 'comments.*',
          actions: ['read', 'insert'],
          where: 'task_id in (select id from tasks where org_id = 1)',
        },
        { fields: 'comments.*', actions: ['update'], where: 'author_id = :user.id' },
      ]);
      const others = fixture.comments.find(({ author_id }) => author_id !== lead.id);
      const fresh = { ...others, id: 9000, author_id: lead.id };
      const attempt = (write) =>
        as(lead, () =>
          knex.transaction(async (trx) => {
            await trx('comments').first();
            await refusal(write(trx('comments')), 'WRITE_DENIED');
          }),
        );
      await attempt((comments) => comments.insert([fresh, { ...fresh, id: 9001, task_id: TENANTS[1].open.id }]));
      const merging = attempt((comments) => comments.insert([fresh, others]).onConflict().merge(['body']));
      expect((await failure(merging)).message).to.include('Nothing of it was committed');
      expect(await nodeOf(org)('comments').where('id', '>=', fresh.id)).to.eql([]);
    });
  });
});
