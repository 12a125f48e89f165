// How many statements of a collection pass the parsing stage, which needs no database. Each line of the file is
// {"dialect": "mysql" | "pg" | "sqlite", "sql": "…"}, with `?` for bindings as `toSQL()` gives them.
import { readFileSync } from 'node:fs';
import createKnex from 'knex';
import { mysql } from '../../dist/dialects/mysql/dialect.js';
import { postgres } from '../../dist/dialects/postgres/dialect.js';
import { sqlite } from '../../dist/dialects/sqlite/dialect.js';
import { EstrelaError, printable } from '../../dist/common/errors.js';
import { DEFAULT_LIMITS } from '../../dist/common/limits.js';
import { parseStatement } from '../../dist/sql/read/parse.js';

const DIALECTS = new Map(Object.entries({ mysql, pg: postgres, sqlite }));
const { client: pg } = createKnex({ client: 'pg' });

function refusalOf({ dialect, sql }) {
  if (!DIALECTS.has(dialect)) throw new Error(`The dialect must be one of ${[...DIALECTS.keys()].join(', ')}.`);
  const text = dialect === 'pg' ? pg.positionBindings(sql) : sql;
  try {
    parseStatement(text, DIALECTS.get(dialect).language.syntax, DEFAULT_LIMITS);
  } catch (error) {
    if (error instanceof EstrelaError) return error.message;
    throw error;
  }
}

const [file] = process.argv.slice(2);
let place = file;
try {
  if (!file) throw new Error('Give a file: npm run parse-rate -- statements.jsonl');
  let [parsed, total] = [0, 0];
  for (const [index, line] of readFileSync(file, 'utf8').split('\n').entries()) {
    if (!line.trim()) continue;
    place = `${file}:${index + 1}`;
    const refusal = refusalOf(JSON.parse(line.trim()));
    if (refusal) console.log(printable(`${place}: ${refusal}`));
    else parsed++;
    total++;
  }
  console.log(`${parsed} of ${total} statements parsed.`);
} catch (error) {
  console.error(printable([place, error.message].filter(Boolean).join(': ')));
  process.exitCode = 1;
}
