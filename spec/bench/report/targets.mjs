import { duration, ratio } from './rows.mjs';

const atMost = (name, limit) => ({ name, limit, text: `at most ${limit.toFixed(2)}`, show: ratio });

/** What the project aims for. A figure meets its target if it is at most `limit`, or with `floor`, at least that. */
export const TARGETS = {
  latency: atMost('HTTP latency', 1.03),
  throughput: { name: 'Throughput at concurrency 10', limit: 0.97, floor: true, text: 'at least 0.97', show: ratio },
  lookup: atMost('Key lookup, MariaDB and PostgreSQL', 1.1),
  lookupOnSqlite: atMost('Key lookup, SQLite', 1.4),
  invited: atMost('Events I am invited to', 1.1),
  registry: { name: '1,000 policies against 10', text: "within the control's noise", show: ratio },
  cold: { name: 'Cold plan of a three-table join', limit: 2, text: 'under 2 ms', show: duration },
  heap: atMost('Heap after ten times the distinct statements', 1.05),
  // Linear growth is 10, and quadratic 100.
  linear: { name: 'Time for ten times the bindings', limit: 20, text: 'at most 20', show: (value) => value.toFixed(1) },
};
