import { CannotRun } from '../audit/cannot-run';
import type { Target } from '../audit/check/inspect';
import { Database } from '../audit/database/database';
import { knexfileSource, urlSource } from '../audit/database/sources';
import { DIALECTS } from '../audit/dialects';
import type { EngineName } from '../dialects/dialect';

export interface DatabaseOptions {
  readonly knexfile?: string;
  readonly env?: string;
  /** False after `--no-database`. */
  readonly database: boolean;
  readonly dialect?: EngineName;
}

/** Lends `work` the database that the options or the environment name, if they name one. */
export async function withTarget<T>(options: DatabaseOptions, work: (target: Target) => Promise<T>): Promise<T> {
  const { knexfile, env, dialect } = options;
  if (env !== undefined && knexfile === undefined)
    throw new CannotRun('--env picks from a knexfile. Give --knexfile too.');
  const url = options.database ? process.env.DATABASE_URL : undefined;
  const source = knexfile !== undefined ? await knexfileSource(knexfile, env) : url ? urlSource(url) : undefined;
  const database = source && (await Database.open(source));
  try {
    if (database && dialect && dialect !== database.engine.name)
      throw new CannotRun(`The database is ${database.engine.name}, and --dialect says ${dialect}. Leave one out.`);
    return await work({ database, dialect: dialect && DIALECTS[dialect] });
  } finally {
    await database?.close();
  }
}
