/** PostgreSQL's row-level security as a peer: the same rules, enforced by the server. */

const ROLE = 'bench_reader';
const USER = "(select current_setting('app.user_id')::integer)";
// As `in (select …)` the second rule would scan every event. In this form it uses the key.
const RULES = { notes: `owner = ${USER}`, events: `eid = any (array(select eid from invitees where empid = ${USER}))` };

const identify = (db, user, local) => db.raw("select set_config('app.user_id', ?, ?)", [String(user.id), local]);

/** The two ways to tell the server who the user is. */
export const ROW_SECURITY = {
  /** What a shared pool needs, so that the setting ends with the request. */
  'rls-transaction': (knex, user, statement) =>
    knex.transaction(async (trx) => {
      await identify(trx, user, true);
      return statement(trx);
    }),
  /** The least that it can cost for a new user: a connection that nobody shares, and no reset afterwards. */
  async 'rls-session'(knex, user, statement) {
    await identify(knex, user, false);
    return statement(knex);
  },
};

/** The other sides connect as the tables' owner, whom these rules do not bind. */
export async function enableRowSecurity(knex) {
  if (!(await knex('pg_roles').where({ rolname: ROLE }).first())) await knex.raw('create role ?? login', [ROLE]);
  await knex.raw('grant select on all tables in schema public to ??', [ROLE]);
  for (const [table, rule] of Object.entries(RULES)) {
    if (!(await knex.schema.hasTable(table))) continue;
    await knex.raw('alter table ?? enable row level security', [table]);
    await knex.raw(`create policy bench on ?? using (${rule})`, [table]);
  }
}

export const asReader = (url) => Object.assign(new URL(url), { username: ROLE }).href;
