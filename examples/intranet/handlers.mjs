/** The policies of ../../policies.yaml that take more than a SQL condition. */

// An address reads "street, neighbourhood, city".
export const cityOf = (address) => address.slice(address.lastIndexOf(',') + 1).trim();
export const neighbourhoodOf = (address) => address.slice(address.indexOf(',') + 1).trim();

/** @type {import('knex-estrela').PostHandler} */
export function coarsenAddresses(rows, { user }) {
  const coarsen = user?.dept === 'Transportation' ? neighbourhoodOf : cityOf;
  for (const row of rows) if (row.id !== user?.id) row.address = coarsen(row.address);
}

/** @type {import('knex-estrela').PostHandler} */
export async function coarsenStrangersAddresses(rows, { user, db }) {
  const close = new Set(user ? [user.id, ...(await db('friends').where({ empid: user.id }).pluck('friendid'))] : []);
  for (const row of rows) if (!close.has(row.id)) row.address = cityOf(row.address);
}

/** @type {import('knex-estrela').PreHandler} */
export async function excludeManagers(query, { user, db }) {
  if (!user) return query.whereRaw('1 = 0');
  const manages = await db('payroll').where({ mgid: user.id }).first('id');
  if (!manages) query.whereNotIn('id', db('payroll').whereNotNull('mgid').select('mgid'));
}

/** @type {import('knex-estrela').PostHandler} */
export async function hideUninvited(rows, { user, db }) {
  const invited = new Set(user ? await db('invitees').where({ empid: user.id }).pluck('eid') : []);
  for (const row of rows) {
    if (invited.has(row.eid)) continue;
    row.event = 'Private event';
    row.orgid = 0;
  }
}
