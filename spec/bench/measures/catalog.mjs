import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { times } from '../../../examples/shared/fixtures.mjs';
import { median } from '../compare.mjs';
import { withKnex } from '../lab.mjs';
import { progress } from '../progress.mjs';
import { count, duration, megabytes } from '../report/rows.mjs';
import { spawn } from '../spawn.mjs';

const COLUMNS = ['id int primary key', 'owner int', ...times(8, (index) => `c${index} int`)].join(', ');

export async function catalog(lab) {
  const policies = join(lab.folder, 'every-table.yaml');
  writeFileSync(
    policies,
    JSON.stringify({ version: 1, policies: [{ name: 'own', fields: '*', where: 'owner = :user.id' }] }),
  );
  const rows = [];
  for (const { engine } of lab.matching(['MariaDB', 'PostgreSQL'].map((engine) => ({ engine, label: 'tables' })))) {
    const url = await lab.create(engine, 'catalog');
    let [made, previous] = [0];
    for (const tables of [lab.large(2000), lab.large(20_000)]) {
      progress.step(`${engine}, ${count(tables)} tables`);
      await withKnex(url, async (knex) => {
        while (made < tables) await knex.raw(`create table t${++made} (${COLUMNS})`);
        if (engine === 'PostgreSQL') await knex.raw('analyze pg_class, pg_attribute, pg_index');
      });
      const runs = [];
      while (runs.length < (lab.quick ? 1 : 3)) {
        const worker = await spawn(lab, new URL('../statements/catalog.mjs', import.meta.url), {
          url,
          policies,
          guarded: true,
        });
        runs.push(await worker.call('measure'));
        await worker.close();
      }
      const [read, bytes, known, unknown] = ['read', 'bytes', 'known', 'unknown'].map((key) =>
        median(runs.map((run) => run[key])),
      );
      const cells = {
        Engine: engine,
        Tables: count(tables),
        'First read': duration(read),
        Growth: previous ? (read / previous).toFixed(1) : '',
        Heap: megabytes(bytes),
        '50 new statements': duration(known),
        '50 with an unknown column': duration(unknown),
      };
      rows.push({ cells });
      previous = read;
    }
  }
  return { rows };
}
