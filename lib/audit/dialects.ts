import type { Dialect, EngineName } from '../dialects/dialect';
import { mysql } from '../dialects/mysql';
import { postgres } from '../dialects/postgres';
import { sqlite } from '../dialects/sqlite';

export const DIALECTS: Readonly<Record<EngineName, Dialect>> = { mysql, postgres, sqlite };
