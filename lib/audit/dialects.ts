import type { Dialect, EngineName } from '../dialects/dialect';
import { mysql } from '../dialects/mysql/dialect';
import { postgres } from '../dialects/postgres/dialect';
import { sqlite } from '../dialects/sqlite/dialect';

export const DIALECTS: Readonly<Record<EngineName, Dialect>> = { mysql, postgres, sqlite };
