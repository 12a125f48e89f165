import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { failure, rawRows, refusal, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1, org: 1 };
const NOTES = [
  { id: 1, org: 1, body: 'own', secret: 0 },
  { id: 2, org: 2, body: 'other', secret: 0 },
];
const notes = (where, more) => [{ fields: 'notes.*', actions: ['read', 'insert', 'update', 'delete'], where, ...more }];
const OWN = notes('org = :user.org');
const MEMBER = notes('org in (select org from members where usr = :user.id)');

onEach(
  'an account with few privileges',
  (engine) => {
    const mariadb = engine.kind === 'mariadb';
    const world = useWorld(engine, (knex) =>
      runAll(
        knex,
        'create table orgs (id int primary key)',
        'create table members (org int, usr int, since int)',
        'create table notes (id int primary key, org int default 1, body varchar(20), secret int, foreign key (org) references orgs (id))',
        'insert into orgs values (1), (2)',
        'insert into members values (1, 1, 0)',
        'create view teams as select org, usr from members',
        'create view authors as select org, 1 as usr from notes',
        'create view wrapped as select org, usr from authors',
        ...(mariadb
          ? [
              'create function org_of(u int) returns int reads sql data return (select max(org) from members where usr = u)',
              'create function noted(u int) returns int reads sql data return (select max(org) from authors where usr = u)',
              'create view called as select noted(1) as org, 1 as usr',
            ]
          : [
              "create function org_of(u int) returns int language sql security definer as 'select max(org) from members where usr = u'",
            ]),
      ),
    );
    beforeEach(async () => {
      await world.plain('notes').delete();
      await world.plain('notes').insert(NOTES);
    });

    let accounts = 0;
    /** A protected and a plain Knex of a new account with these grants. */
    async function account(grants, policies, options) {
      const user = `${world.config.connection.database}_${++accounts}`;
      const name = mariadb ? `${user}@localhost` : user;
      await runAll(world.plain, `create user ${name}`, ...grants.map((grant) => `grant ${grant} to ${name}`));
      const knex = { connection: { user } };
      const guarded = world.protect(policies, { knex, ...options });
      return { plain: world.connect(knex), run: (sql) => guarded.as(USER, sql) };
    }
    const stored = () => world.plain('notes').orderBy('id').pluck('id');
    const insert = (org) => `insert into notes (id, org, body) values (3, ${org}, 'new')`;

    async function expectChecked({ run }, spell = String) {
      await refusal(run(insert(spell(2))), 'WRITE_DENIED');
      expect(await stored()).to.eql([1, 2]);
      await run(insert(spell(1)));
      expect(await stored()).to.eql([1, 2, 3]);
    }
    async function expectRefused({ run }, code, phrase, sql = insert(1)) {
      await refusal(run(sql), code, phrase);
      expect(await world.plain('notes').orderBy('id')).to.eql(NOTES);
    }

    describe('on a table that it may only insert into', () => {
      it('writes rows that their values settle', async () => expectChecked(await account(['insert on notes'], OWN)));

      it('writes rows that another table settles', async () =>
        expectChecked(await account(['insert on notes', 'select (org, usr) on members'], MEMBER)));

      it('is told to get SELECT where the stored row has to be read', async () => {
        const { run, plain } = await account(['insert on notes'], OWN);
        const sql = 'insert into notes (id) values (3)';
        expect((await failure(run(sql))).message).to.include('needs SELECT on notes, to check the rows that it writes');
        expect(await stored()).to.eql([1, 2]);
        await plain.raw(sql);
        await world.plain('notes').where({ id: 3 }).delete();
        await (await account(['insert, select on notes'], OWN)).run(sql);
        expect(await stored()).to.eql([1, 2, 3]);
      });

      it('is told which table of a condition it may not read', async () => {
        const { message } = await failure((await account(['insert on notes'], MEMBER)).run(insert(1)));
        expect(message).to.match(mariadb ? /"members".*grant it SELECT/ : /needs SELECT \((org|usr), \w+\) on members/);
      });
    });

    describe('with column grants', () => {
      const COLUMNS = 'select (id, org, body), insert (id, org, body), update (org, body) on notes';

      it('reads and writes if they include what the policies read', async () => {
        const limited = await account([COLUMNS, 'select (org, usr) on members'], MEMBER);
        expect(await limited.run('select id, body from notes')).to.eql([{ id: 1, body: 'own' }]);
        await refusal(limited.run('update notes set org = org + 1'), 'WRITE_DENIED');
        await expectChecked(limited, (org) => `${org} + 0`);
      });

      it('is told which column a filter needs', async () => {
        const { run, plain } = await account(['select (id, body), insert on notes'], OWN);
        expect(await rawRows(plain, 'select id from notes')).to.have.length(2);
        expect((await failure(run('select id from notes'))).message).to.include('needs SELECT (org) on notes');
      });

      it('gets the error of plain Knex for a table that no policy reads', async () => {
        const { run, plain } = await account(['insert on notes'], [{ fields: 'notes.*', allow: true }]);
        const sql = 'select id from notes';
        expect((await failure(run(sql))).message).to.equal((await failure(plain.raw(sql))).message);
      });

      it("never has a subquery's ungranted column taken for the row's own", async () => {
        const { run } = await account(['select on notes', 'select (usr) on members'], MEMBER);
        const { message } = await failure(run('select id from notes'));
        expect(message).to.match(mariadb ? /SELECT on members\.org/ : /needs SELECT \(.*org.*\) on members/);
      });

      it('never has a reference go unchecked', async () => {
        const policies = [
          { fields: 'orgs.*', where: 'id = :user.org' },
          ...notes('id > 0', { references: 'readable' }),
        ];
        const grants = [COLUMNS, 'select on orgs'];
        if (mariadb) {
          await expectRefused(await account(grants, policies), 'UNSUPPORTED_SQL', 'Grant it REFERENCES', insert(2));
          grants.push('references on notes');
        }
        await expectChecked(await account(grants, policies));
      });

      if (!mariadb) {
        it('is told that an upsert needs the whole table', async () => {
          const sql = `${insert('1 + 0')} on conflict (id) do update set body = 'merged'`;
          expect((await failure((await account([COLUMNS], OWN)).run(sql))).message).to.include('needs SELECT on notes');
          await (await account([COLUMNS, 'select on notes'], OWN)).run(sql);
          expect(await stored()).to.eql([1, 2, 3]);
        });
        return;
      }

      it('is told that a column may be hidden from it', async () =>
        expectRefused(await account(['select (id) on notes'], OWN), 'INVALID_POLICY', 'grant it SELECT'));

      it('is told that it needs the key', async () =>
        expectRefused(
          await account(['select (org), update (org) on notes'], OWN),
          'UNSUPPORTED_SQL',
          'SELECT on the columns of the primary key',
          'update notes set org = org + 1',
        ));
    });

    describe('under a check that uses a view or a function', () => {
      const DML = 'select, insert, update, delete on notes';
      const through = (view) => notes(`org in (select v.org from ${view} v where v.usr = :user.id)`);
      const calling = (name) => notes(`org = ${name}(:user.id)`);
      const refused = async (grants, policies, phrase) =>
        expectRefused(await account([DML, ...grants], policies), 'UNSUPPORTED_SQL', phrase);
      const named = (name) => `${world.config.connection.database}.${name}`;

      if (!mariadb) {
        it('needs only to use the view', async () =>
          expectChecked(await account([DML, 'select on teams'], through('teams'))));
        it('needs only to call the function', async () => expectChecked(await account([DML], calling('org_of'))));
        return;
      }

      it('is told to get SHOW VIEW, and then writes', async () => {
        await refused(['select on *'], through('teams'), `Grant it SELECT and SHOW VIEW on ${named('teams')}`);
        await expectChecked(await account([DML, 'select, show view on *'], through('teams')));
      });

      it('is told to get at the body of a function, and then writes', async () => {
        const grants = ['select, execute on *'];
        await refused(grants, calling('org_of'), 'Grant it SELECT on mysql.proc');
        await expectChecked(await account([DML, ...grants, 'select on mysql.proc'], calling('org_of')));
      });

      it('writes through a view without a right to the rows under it', async () => {
        const grants = ['select, show view on teams'];
        await refused(grants, through('teams'), `Grant it SHOW VIEW on ${named('members')}`);
        await expectChecked(await account([DML, ...grants, 'show view on members'], through('teams')));
      });

      it('does not trust a view over one that it cannot see', async () => {
        await refused(['select, show view on wrapped'], through('wrapped'), `SHOW VIEW on ${named('authors')}`);
        await refused(['select, show view on *'], through('wrapped'), 'could vouch for itself');
      });

      it('does not trust a view over a function that it cannot read', async () => {
        const grants = ['select, show view on called'];
        await expectRefused(await account([DML, ...grants], through('called')), 'INVALID_POLICY', '"called"');
        await refused([...grants, 'execute on function noted'], through('called'), 'SELECT on mysql.proc');
      });

      it('does not trust a function over a view that it cannot see', () =>
        refused(['execute on function noted', 'select on mysql.proc'], calling('noted'), `SHOW VIEW on ${named('*')}`));
    });
  },
  engines.filter(({ kind }) => kind !== 'sqlite'),
);
