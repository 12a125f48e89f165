import type { Ask } from '../../catalog/reader';

const NAME = /\*|`(?:[^`]|``)*`|"(?:[^"]|"")*"/.source;
const GRANT = new RegExp(`^(GRANT|REVOKE) (.+?) ON (${NAME})\\.(${NAME}) (?:TO|FROM) `, 's');

function unquote(name: string): string {
  const mark = name.charAt(0);
  return name.slice(1, -1).replaceAll(mark + mark, mark);
}

/**
 * Tells on which tables the account is sure to have the TRIGGER privilege. `show grants` includes the active roles, which
 * the tables of `information_schema` do not. A grant on a pattern of schemas is not counted: whether it is one depends
 * on a setting, and a more specific grant hides it.
 */
export async function readTriggerPrivilege(ask: Ask): Promise<(schema: string, table: string) => boolean> {
  const grants = (await ask('show grants')).flatMap((row) => {
    const [, verb, privileges = '', schema = '', table = ''] = GRANT.exec(String(Object.values(row)[0])) ?? [];
    const names = privileges.replace(/\(.*\)/s, '').split(', ');
    return names.some((name) => /^(TRIGGER|ALL( PRIVILEGES)?)$/.test(name))
      ? [{ revoked: verb === 'REVOKE', schema, table }]
      : [];
  });
  return (schema, table) => {
    const relevant = grants.filter(
      (grant) =>
        (grant.schema === '*' || unquote(grant.schema).replace(/\\([_%])/g, '$1') === schema) &&
        (grant.table === '*' || unquote(grant.table) === table),
    );
    return relevant.length > 0 && !relevant.some((grant) => grant.revoked);
  };
}
