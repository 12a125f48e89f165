import type { Dialect, EngineName } from '../dialects/dialect';
import { mysql } from '../dialects/mysql/dialect';
import { postgres } from '../dialects/postgres/dialect';
import { sqlite } from '../dialects/sqlite/dialect';

export const DIALECTS: Readonly<Record<EngineName, Dialect>> = { mysql, postgres, sqlite };

/** For SQL whose engine is not known, in the order in which they are tried. */
export const LANGUAGES = [DIALECTS.postgres, DIALECTS.mysql, DIALECTS.sqlite].map(({ language }) => language);
