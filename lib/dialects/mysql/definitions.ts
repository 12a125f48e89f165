import type { Ask, Row } from '../../catalog/reader';
import { keyOf, toDefinitions } from '../catalog-rows';
import type { Definition } from '../dialect';
import { NO_LIMIT } from './catalog';
import { type Privileges, readPrivileges, REVEALING } from './privileges';

/** The server prints a view in one form: each table with its schema, and each stored function in quotes. */
const NAME = '`((?:[^`]|``)+)`';
const SOURCE = new RegExp(String.raw`(?:(?<!extract\(\w+ )from|join) \(*${NAME}\.${NAME}(?![.\x60])`, 'g');
const CALL = /`((?:[^`\s(),]|``)(?:[^`]|``)*)`\(/g;

const LISTING = [...REVEALING, 'SHOW VIEW'];
const ROUTINE_BODIES = 'SELECT on mysql.proc (SHOW_ROUTINE on MySQL)';

interface Sight {
  readonly privileges: Privileges;
  /** The tables and views that the account can see, and its routines. */
  readonly tables: ReadonlySet<string>;
  readonly routines: ReadonlySet<string>;
}

/** The views and routines, each with the privilege that the account lacks to see all that it reads. */
export async function readDefinitions(ask: Ask): Promise<Definition[]> {
  const rows =
    await ask(`select table_name as name, view_definition as body, 1 as sees, 'view' as kind, table_schema as s, '' as owner, '' as account
      from information_schema.views where table_schema <> 'sys'
      union all select routine_name, routine_definition, 1, 'routine', routine_schema, definer, current_user()
      from information_schema.routines where routine_schema <> 'sys' ${NO_LIMIT}`);
  const privileges = await readPrivileges(ask);
  const inDoubt = rows.some((row) => row.kind === 'view' && sourcesInDoubt(row, privileges).length > 0);
  const tables = inDoubt
    ? await ask(`select table_schema as s, table_name as t from information_schema.tables ${NO_LIMIT}`)
    : [];
  const sight = {
    privileges,
    tables: new Set(tables.map((row) => keyOf(row, 's', 't'))),
    routines: new Set(rows.filter(({ kind }) => kind === 'routine').map((row) => keyOf(row, 'name').toLowerCase())),
  };
  return rows.flatMap((row) =>
    toDefinitions([row]).map((definition) => ({
      ...definition,
      needs: row.kind === 'view' ? neededForView(row, sight) : neededForRoutine(row, sight),
    })),
  );
}

const unescaped = (name = '') => name.replaceAll('``', '`');

/** What a view reads in schemas of which the account may see only a part. */
function sourcesInDoubt(view: Row, { has }: Privileges): (readonly [string, string])[] {
  return [...keyOf(view, 'body').matchAll(SOURCE)]
    .map(([, schema, name]) => [unescaped(schema), unescaped(name)] as const)
    .filter(([schema]) => !has(LISTING, schema));
}

/** A view runs with its definer's rights, so it can read another that the account does not even see listed. */
function neededForView(view: Row, { privileges, tables, routines }: Sight): string | undefined {
  if (!view.body) return `SELECT and SHOW VIEW on ${keyOf(view, 's')}.${keyOf(view, 'name')}`;
  const unlisted = sourcesInDoubt(view, privileges).find((source) => !tables.has(source.join('\0')));
  if (unlisted) return `SHOW VIEW on ${unlisted.join('.')}`;
  if (privileges.has(['SELECT'], 'mysql', 'proc')) return undefined;
  const calls = [...keyOf(view, 'body').matchAll(CALL)];
  return calls.some(([, name]) => !routines.has(unescaped(name).toLowerCase())) ? ROUTINE_BODIES : undefined;
}

/** A routine's body is kept as it was typed, so which of its words are views can only be told from a full list of them. */
function neededForRoutine(routine: Row, { privileges }: Sight): string | undefined {
  if (!routine.body) return ROUTINE_BODIES;
  const schema = keyOf(routine, 's');
  const isOwn = keyOf(routine, 'owner') === keyOf(routine, 'account');
  return isOwn || privileges.has(LISTING, schema) ? undefined : `SHOW VIEW on ${schema}.*`;
}
