/** A worker that streams masked rows. */
import { createHash } from 'node:crypto';
import { withPeakHeap } from '../memory.mjs';
import { openDatabase } from './open.mjs';

const user = { id: 2 };

export async function open(options) {
  const { knex, estrela } = await openDatabase(options);

  async function consume(length, mask) {
    const hash = createHash('sha1');
    let count = 0;
    for await (const row of knex('notes').where('id', '<=', length).orderBy('id').stream()) {
      if (mask && row.owner !== user.id) row.title = 'Hidden';
      hash.update(`${row.id} ${row.title}\n`);
      count++;
    }
    return { count, hash: hash.digest('hex') };
  }

  return {
    stream: (length) =>
      withPeakHeap(() =>
        estrela ? estrela.runAs({ user, api: 'masked' }, () => consume(length, false)) : consume(length, true),
      ),
  };
}
