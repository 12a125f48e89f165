import { connect } from '../shared/database.mjs';

export const urlOf = (protocol, { user, host, port, database }) => `${protocol}://${user}@${host}:${port}/${database}`;

/** Does some work on a plain Knex instance, and closes it. */
export async function using(url, work) {
  const knex = await connect(url);
  try {
    return await work(knex);
  } finally {
    await knex.destroy();
  }
}
