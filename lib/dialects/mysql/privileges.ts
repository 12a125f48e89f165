import type { Ask } from '../../catalog/reader';
import { isError } from '../../common/kinds';

const QUOTED = /`(?:[^`]|``)*`|"(?:[^"]|"")*"/.source;
const NAME = `\\*|${QUOTED}|[^\\s.\`"]+`;
const GRANT = new RegExp(`^(GRANT|REVOKE) (.+?) ON (${NAME})\\.(${NAME}) (?:TO|FROM) `, 's');
/** The server runs with `skip-grant-tables`. */
const NO_GRANT_TABLES = 1290;

/** What `show grants` says. It includes the active roles, which the tables of `information_schema` do not. */
export interface Privileges {
  /**
   * Whether the account is sure to have one of these on a whole table or, without `table`, on the whole schema. A grant
   * on a pattern of schemas is not counted: whether it is one depends on a setting, and a more specific grant hides it.
   */
  readonly has: (wanted: readonly string[], schema: string, table?: string) => boolean;
  readonly hasColumnGrant: (schema: string, table: string) => boolean;
}

function unquote(name: string): string {
  const mark = name.charAt(0);
  return /[`"]/.test(mark) ? name.slice(1, -1).replaceAll(mark + mark, mark) : name;
}

async function showGrants(ask: Ask): Promise<string[]> {
  try {
    return (await ask('show grants')).map((row) => String(Object.values(row)[0]));
  } catch (error) {
    if (isError(error) && 'errno' in error && error.errno === NO_GRANT_TABLES) return ['GRANT ALL ON *.* TO anyone'];
    throw error;
  }
}

export async function readPrivileges(ask: Ask): Promise<Privileges> {
  const grants = (await showGrants(ask)).map((line) => {
    const [, verb, privileges = '', schema = '', table = ''] = GRANT.exec(line) ?? [];
    // One that is for some columns keeps its brackets, and so equals no name.
    const names = privileges
      .replace(new RegExp(QUOTED, 'g'), '')
      .replace(/\([^)]*\)/g, '()')
      .split(', ');
    return { revoked: verb === 'REVOKE', names, schema, table };
  });
  const isSame = (quoted: string, name: string) => unquote(quoted).toLowerCase() === name.toLowerCase();
  return {
    has: (wanted, schema, table) =>
      wanted.some((privilege) => {
        const relevant = grants.filter(
          (grant) =>
            grant.names.some((name) => name === privilege || /^ALL( PRIVILEGES)?$/.test(name)) &&
            (grant.schema === '*' || unquote(grant.schema).replace(/\\([_%])/g, '$1') === schema) &&
            (grant.table === '*' || unquote(grant.table) === table),
        );
        return relevant.length > 0 && !relevant.some((grant) => grant.revoked);
      }),
    hasColumnGrant: (schema, table) =>
      grants.some(
        (grant) =>
          grant.names.some((name) => name.endsWith('()')) && isSame(grant.schema, schema) && isSame(grant.table, table),
      ),
  };
}

/** Each of these has the catalog list all columns and keys of what it is granted on. */
export const REVEALING = ['SELECT', 'INSERT', 'UPDATE', 'REFERENCES'];

/** For `Table.grantedBy`. */
export function grantLevel({ has, hasColumnGrant }: Privileges, schema: string, table: string) {
  if (has(REVEALING, schema)) return undefined;
  return hasColumnGrant(schema, table) && !has(REVEALING, schema, table) ? 'column' : 'table';
}
