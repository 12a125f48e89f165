import { isDeepStrictEqual } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { EstrelaError } from 'knex-estrela';

const SCALE = Number(process.env.ESTRELA_SCALE ?? 1);
const SEED = Number(process.env.ESTRELA_SEED ?? 2020);

/** Makes choices from a tape of numbers. Zero is always the simplest choice, so a shrunken tape is a small statement. */
export class Dice {
  #tape;
  #at = 0;

  constructor(tape) {
    this.#tape = tape;
  }

  below(bound) {
    return (this.#tape[this.#at++] ?? 0) % bound;
  }

  /** True about one time in `odds`. */
  once(odds) {
    return this.below(odds) === odds - 1;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  run(...makers) {
    return this.pick(makers.filter(Boolean))();
  }

  some(most, make) {
    return Array.from({ length: 1 + this.below(most) }, (_, index) => make(index));
  }
}

/** Checks `holds` on `runs` generated cases, and returns how often it gave each label. */
export async function forAll(runs, generate, holds) {
  const tally = { total: 0 };
  const tapes = fc.noBias(fc.array(fc.nat(9999), { minLength: 400, maxLength: 400 }));
  const cases = tapes.map((tape) => ({
    ...generate(new Dice(tape)),
    [fc.toStringMethod]() {
      return JSON.stringify(this.sql ? [this.sql, this.bindings, this.given] : this.given);
    },
  }));
  const property = fc.asyncProperty(cases, async (each) => {
    const label = each.huge ? 'huge' : await holds(each);
    tally[label] = (tally[label] ?? 0) + 1;
    tally.total++;
  });
  const { failed, counterexample, errorInstance, numRuns } = await fc.check(property, {
    seed: SEED,
    numRuns: Math.ceil(runs * SCALE),
  });
  if (failed) {
    errorInstance.message = `Case ${numRuns} of seed ${SEED}, shrunk: ${fc.stringify(counterexample[0])}\n${errorInstance.message}`;
    throw errorInstance;
  }
  if (SCALE > 1) console.log('       ', JSON.stringify(tally));
  return (label) => (tally[label] ?? 0) / tally.total;
}

/** Rows as a sorted bag with their column names, a count, a refusal's code or the database's error. */
export async function outcomeOf(knex, work) {
  try {
    const result = await work;
    const [rows, fields] = knex.client.dialect === 'mysql' ? result : [result.rows ?? result, result.fields];
    const bag = Array.isArray(rows) ? rows.map((row) => JSON.stringify(row)).sort() : [];
    return {
      rows: bag,
      columns: fields?.map((field) => (typeof field.name === 'function' ? field.name() : field.name)),
      count: result.rowCount ?? rows.affectedRows ?? rows.changes,
    };
  } catch (error) {
    if (error instanceof EstrelaError) return { refused: error.code, message: error.message };
    // Anything that is neither a refusal nor from the driver is a fault of ours.
    if (!error.code && !/ - .*(parameter|statement)|Expected \d+ bindings/s.test(error.message)) throw error;
    return { error: error.code ?? 'driver', message: error.message };
  }
}

/** Holds Estrela's answer against a reference's. A statement that the engine rejects anyway proves nothing.
 * `second` is asked where the two differ, if the engine is known to get the first one wrong at times. */
export function agreeing(ours, reference, second) {
  return async (statement) => {
    const [actual, expected] = await Promise.all([ours(statement), reference(statement)]);
    // SQLite drops `x and false` before it looks at the names in `x`, so there an ambiguous one can go unnoticed.
    if (expected.error || actual.message?.includes('- ambiguous column name')) return 'invalid';
    if (actual.refused) return actual.refused;
    expect(actual.error, actual.message?.slice(-300)).to.equal(undefined);
    if (second && !isDeepStrictEqual(actual, expected) && isDeepStrictEqual(actual, await second(statement)))
      return 'reference wrong';
    expect(actual).to.eql(expected);
    return actual.rows.length > 0 ? 'rows' : 'empty';
  };
}
