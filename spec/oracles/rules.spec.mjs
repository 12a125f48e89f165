import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld, writePolicies } from '../support/world.mjs';
import { forAll } from './property.mjs';
import { COLUMNS, createTables, generateRules, Judge, NAMED, ROWS, spell, TABLES, USERS } from './rules.mjs';

const ids = (rows) => rows.map(({ id }) => id);
const KEYS = ids(ROWS.task);

onEach(
  'generated rule sets',
  (engine) => {
    const world = useWorld(engine, createTables);

    /** Calls `holds` under each rule set, for one user, API and table. `more` adds entries that the evaluator does not know. */
    function underRules(runs, holds, more = () => []) {
      const { estrela, file } = world.protect([{ fields: 'task.*', allow: true }]);
      const generate = (dice) => {
        const [table, user, api] = [dice.pick(TABLES), dice.pick(USERS), dice.pick([undefined, 'special'])];
        const changes = Object.fromEntries(
          dice.some(2, () => [dice.pick(['flag', 'owner', 'parent', 'flag', 'owner', 'org']), 1 + dice.below(2)]),
        );
        if (changes.flag) changes.flag -= 1;
        const some = KEYS.filter(() => dice.once(3));
        const added = more(dice, table);
        const rules = generateRules(Object.assign(dice, { isMySql57: engine.isMySql57 }));
        return { rules, given: { table, user, api, changes, some, policies: [...spell(rules), ...added] } };
      };
      return forAll(runs, generate, async ({ rules, given }) => {
        const { user, api, policies } = given;
        writePolicies(policies, { file, conditions: NAMED });
        await estrela.reload();
        return holds({ ...given, estrela, db: estrela.as({ user, api }), judge: new Judge(rules, user, api) });
      });
    }

    /** What a write comes to, and the table after it. It is taken back. */
    async function trying({ estrela, db, table }, write) {
      const trx = await db.transaction();
      try {
        const outcome = await write(trx(table)).catch((error) =>
          error.code === 'WRITE_DENIED' ? 'denied' : Promise.reject(error),
        );
        return { outcome, rows: await estrela.unrestrictedKnex('test')(table).transacting(trx).orderBy('id') };
      } finally {
        await trx.rollback();
      }
    }

    it('let through the rows that a separate evaluator does', async () => {
      const share = await underRules(120, async ({ db, judge, table }) => {
        for (const each of TABLES) expect(await db(each).orderBy('id'), each).to.eql(judge.readable(each));
        return judge.readable(table).length > 0 ? 'rows' : 'none';
      });
      expect(share('rows')).to.be.within(0.4, 0.95);
    });

    it('let those updates, upserts and inserts through, and no others', async () => {
      const share = await underRules(200, async (given) => {
        const { judge, table, changes, some } = given;
        const changed = (row) => ({ ...row, ...changes });
        const reached = judge.updatable(table).filter(({ id }) => some.includes(id));
        const passes = (rows) =>
          judge.allows(table, 'update', () => true) && rows.every((row) => judge.stores(table, changed(row), row));
        const after = (rows) => ROWS[table].map((row) => (rows.includes(row) ? changed(row) : row));
        const updated = await trying(given, (rows) => rows.whereIn('id', some).update(changes));
        expect(updated.rows, 'update').to.eql(after(passes(reached) ? reached : []));
        if (reached.length > 0) expect(updated.outcome).to.equal(passes(reached) ? reached.length : 'denied');

        const fresh = { ...changed(ROWS[table][some.length]), id: 10 };
        const inserted = await trying(given, (rows) => rows.insert(fresh));
        expect(inserted.rows, 'insert').to.eql([...ROWS[table], ...(judge.stores(table, fresh) ? [fresh] : [])]);

        // The proposed row would have to be one that may be inserted at all.
        const met = ROWS[table][some.length];
        const merged = await trying(given, (rows) =>
          rows.insert(changed(met)).onConflict('id').merge(Object.keys(changes)),
        );
        const merges =
          judge.allows(table, 'insert', () => true) && judge.reaches(table, 'update', met) && passes([met]);
        expect(merged.rows, 'upsert').to.eql(after(merges ? [met] : []));
        return reached.length === 0 ? 'none' : passes(reached) ? 'updated' : 'denied';
      });
      expect(share('updated')).to.be.above(0.08);
      expect(share('denied')).to.be.above(0.04);
    });

    it('keep every row inside its boundary, whatever API and aggregate policies there are', async () => {
      const opening = (dice, table) =>
        dice.some(3, () =>
          dice.pick([
            {
              apis: 'special',
              fields: dice.pick(['*', `${table}.*`, COLUMNS.map((column) => `${table}.${column}`)]),
              actions: ['read', 'update', 'delete'],
              allow: true,
            },
            { apis: 'special', together: [`${table}.id`, `${table}.org`], allow: true },
            {
              aggregate: [`count(${table}.*)`, `max(${table}.org)`, `min(${table}.org)`],
              by: `${table}.id`,
              allow: true,
            },
            { apis: 'special', aggregate: [`count(${table}.*)`], by: `${table}.org`, allow: true },
          ]),
        );
      const share = await underRules(
        100,
        async (given) => {
          const { db, judge, table } = given;
          const [inside, outside] = [true, false].map((side) =>
            ROWS[table].filter((row) => judge.isInside(table, row) === side),
          );
          const [{ n }] = await db(table).count({ n: '*' });
          const seen = [
            ...(await db(table).select('id', 'org')),
            ...(await db(table).select('id').max({ org: 'org' }).groupBy('id')),
            ...(await db(table).select('org').count({ n: '*' }).groupBy('org')),
          ];
          expect(Number(n)).to.be.at.most(inside.length);
          expect(seen.filter(({ org }) => !judge.isInside(table, { org }))).to.eql([]);
          for (const write of [(rows) => rows.delete(), (rows) => rows.update({ flag: 7 })])
            expect((await trying(given, write)).rows).to.deep.include.members(outside);
          return outside.length > 0 && Number(n) === inside.length ? 'held back by the boundary alone' : 'other';
        },
        opening,
      );
      expect(share('held back by the boundary alone')).to.be.above(0.2);
    });

    it('have permitted() agree with trying the statement', async () => {
      const share = await underRules(100, async (given) => {
        const { estrela, db, table, some } = given;
        const keys = [99, ...some].toReversed();
        const tried = { read: [], update: [], delete: [] };
        for (const id of keys) {
          if (await db(table).where({ id }).first()) tried.read.push(id);
          if ((await trying(given, (rows) => rows.where({ id }).delete())).outcome === 1) tried.delete.push(id);
          // It cannot foresee a check, so a row that fails only that has been reached.
          const { outcome } = await trying(given, (rows) => rows.where({ id }).update({ flag: 1 }));
          if (outcome === 1 || (outcome === 'denied' && ids(given.judge.updatable(table)).includes(id)))
            tried.update.push(id);
        }
        for (const [action, expected] of Object.entries(tried))
          expect(await estrela.permitted(action, table, keys, { db }), action).to.eql(expected);
        return tried.update.length + tried.delete.length > 0 ? 'some' : 'none';
      });
      expect(share('some')).to.be.above(0.2);
    });
  },
  engines,
);
