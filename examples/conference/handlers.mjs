/** The papers whose decision a user other than the chair may know: their own, once the phase is final. */
export function announcedTo(db, user) {
  return db('authors')
    .where({ author: user.id })
    .whereExists(db('conference').where({ phase: 'final' }))
    .pluck('paper');
}

/** @type {import('knex-estrela').PostHandler} */
export async function sealDecisions(rows, { user, db }) {
  const announced = new Set(user ? await announcedTo(db, user) : []);
  for (const row of rows) if (!announced.has(row.id)) row.decision = null;
}
