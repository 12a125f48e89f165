import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { Ajv } from 'ajv';
import { expect } from 'chai';
import { decisionLog } from 'knex-estrela';
import { BEN, createCompany, OPEN_USERS, OWN_NOTES } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useServer } from '../support/http.mjs';
import { failure, useWorld } from '../support/world.mjs';
import { folderOf, ROOT } from './command.mjs';

const schema = JSON.parse(readFileSync(join(ROOT, 'schemas', 'decision-log.schema.json')));
const validate = new Ajv({ allowUnionTypes: true }).compile({ ...schema, additionalProperties: false });

onEach(
  'the decision log',
  (engine) => {
    const world = useWorld(engine, createCompany);
    const serve = useServer();
    const statements = engine.kind.replace('mariadb', 'mysql');

    async function logged(traffic, options, policies = [OPEN_USERS, OWN_NOTES]) {
      const file = join(folderOf(), 'decisions.jsonl');
      const [guard, log] = [world.protect(policies), decisionLog(file, options)];
      guard.estrela.on('decision', log);
      await traffic(guard);
      await log.close();
      const text = readFileSync(file, 'utf8');
      const records = text.trimEnd().split('\n').map(JSON.parse);
      for (const record of records) expect(validate(record), JSON.stringify(validate.errors)).to.equal(true);
      return { text, records };
    }

    it('marks a statement that ran after its response', async () => {
      const { records } = await logged(async ({ estrela, knex }) => {
        let work;
        const call = await serve(estrela, (app) =>
          app.get('/', (req, res) => (res.json(1), (work = knex('notes').then()))),
        );
        await call(BEN, '/');
        await work;
      });
      expect(records.map(({ late }) => late)).to.eql([true]);
    });

    it('has a line for each statement', async () => {
      const { records } = await logged(async ({ as, estrela, knex }) => {
        await as(BEN, 'select title from notes', ['list', 'GET /notes']);
        await failure(as(null, 'delete from notes'));
        await as(BEN, () => estrela.unrestricted('nightly\nbackup', () => knex('payroll')));
      });
      const [read, refused, unrestricted] = records;
      expect(read).to.eql({
        version: 1,
        time: new Date(read.time).toISOString(),
        mode: 'enforce',
        outcome: 'restricted',
        user: 2,
        apis: ['list', 'GET /notes'],
        uses: [{ action: 'read', table: 'notes', column: 'title' }],
        applied: [{ policy: 'own-notes', phase: 'pre', action: 'read', table: 'notes', exempt: false }],
        setAside: [],
        uncovered: [],
        functions: [],
      });
      expect(refused).to.deep.include({ outcome: 'refused', user: null, error: { code: 'WRITE_DENIED' } });
      expect(unrestricted).to.include({ outcome: 'unrestricted', user: 2, reason: 'nightly\nbackup' });
    });

    for (const options of [{}, { statements }]) {
      it(`holds no value of a row, a user or a statement, ${options.statements ? 'with' : 'without'} statements`, async () => {
        const handler = (rows) => {
          throw new Error(JSON.stringify(rows));
        };
        const { text, records } = await logged(
          async ({ as, knex }) => {
            await as(BEN, "select id /* s3cret */ from notes where body = 's3cret' or id = 987654 -- s3cret");
            await as(BEN, knex('notes').where({ body: 's3cret' }));
            await failure(as(BEN, 'select address from users'));
            await failure(as(BEN, "select id from notes where body = 's3cret"));
            await as(BEN, "select 'a\\', 's3cret', 'b\\' from notes").catch(() => {});
            if (engine.kind !== 'postgres') await as(BEN, 'select id from notes where body = "s3cret"').catch(() => {});
          },
          options,
          [OPEN_USERS, OWN_NOTES, { phase: 'post', fields: 'users.address', handler }],
        );
        expect(text).not.to.match(/s3cret|987654|Ben|Oak St/);
        expect(records[0].statement).to.equal(options.statements && 'select id from notes where body = ? or id = ?');
      });
    }

    if (engine !== engines[0]) return;

    it('takes the id from userId, and never an object', async () => {
      const errors = [];
      const users = [{ key: { id: 'u1' } }, { key: { id: 2n ** 60n } }, { key: { id: BEN } }, {}];
      const traffic = async ({ as }) => {
        for (const user of users) await as(user, 'select id from users');
      };
      const { records } = await logged(traffic, {
        userId: (user) => user.key.id,
        onError: (error) => errors.push(error),
      });
      expect(records.map((record) => record.user)).to.eql(['u1', String(2n ** 60n), undefined, undefined]);
      expect(errors).to.have.length(1);
    });

    async function queryTwice(log) {
      const { as, estrela } = world.protect([OPEN_USERS]);
      estrela.on('decision', log);
      for (let round = 0; round < 2; round++) expect(await as(BEN, 'select id from users')).to.have.length(4);
      await log.flush();
    }

    it('appends, on a new line if the last one was cut short', async () => {
      const file = join(folderOf({ 'log.jsonl': '{"version":1,"ti' }), 'log.jsonl');
      const log = decisionLog(file);
      await queryTwice(log);
      await log.close();
      const [torn, ...rest] = readFileSync(file, 'utf8').trimEnd().split('\n');
      expect([torn, ...rest.map((line) => JSON.parse(line).user)]).to.eql(['{"version":1,"ti', 2, 2]);
    });

    it('waits for a slow stream on flush, and leaves it open', async () => {
      const lines = [];
      const stream = new Writable({ write: (line, _, done) => setTimeout(() => done(null, lines.push(line)), 5) });
      const log = decisionLog(stream);
      await queryTwice(log);
      await log.close();
      expect([lines.length, stream.writable, log.dropped]).to.eql([2, true, 0]);
    });

    const broken = {
      'a full disk': () => existsSync('/dev/full') && '/dev/full',
      'an ended stream': () => new PassThrough().end(),
      'a destroyed stream': () => new PassThrough().destroy(),
      'a stream that fails': () => new Writable({ write: (_, __, done) => done(new Error('broken')) }),
    };
    for (const [name, make] of Object.entries(broken)) {
      it(`fails no statement on ${name}, and counts what is lost`, async function () {
        const target = make() || this.skip();
        const errors = [];
        const log = decisionLog(target, { onError: (error) => errors.push(error) });
        await queryTwice(log);
        await log.close();
        expect([log.dropped, errors.length]).to.eql([2, 2]);
      });
    }

    it('warns of lines that come after it has been closed', async () => {
      const log = decisionLog(join(folderOf(), 'log.jsonl'));
      await log.close();
      const warned = once(process, 'warning');
      await queryTwice(log);
      expect((await warned)[0].message).to.include('The decision log is incomplete');
    });

    it('does not buffer without end for a stream that nobody reads', async () => {
      const stream = new Writable({ write() {} });
      const log = decisionLog(stream, { onError() {} });
      const { estrela, knex } = world.protect([]);
      estrela.on('decision', log);
      for (let round = 0; round < 20; round++)
        await estrela.unrestricted('x'.repeat(2 ** 20), () => knex.raw('select 1'));
      expect([log.dropped, stream.writableLength < 17 * 2 ** 20]).to.eql([4, true]);
    });

    it('throws at once on a wrong target or option', () => {
      expect(() => decisionLog(join(folderOf(), 'no', 'log.jsonl'))).to.throw('ENOENT');
      expect(() => decisionLog()).to.throw('path of a file or a writable stream');
      expect(() => decisionLog(new PassThrough(), { userID: () => 1 })).to.throw('Did you mean "userId"?');
      expect(() => decisionLog(new PassThrough(), { statements: true })).to.throw('one of mysql, postgres, sqlite');
    });
  },
  engines,
);
