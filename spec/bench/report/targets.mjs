import { duration, ratio } from './rows.mjs';

const atMost = (name, limit) => ({ name, limit, text: `at most ${limit.toFixed(2)}`, show: ratio });

/** What the project aims for. A figure meets its target if it is at most `limit`, or with `floor`, at least that. */
export const TARGETS = {
  latency: atMost('HTTP requests Q1 to Q6, each', 1.15),
  usualLatency: atMost('HTTP requests Q1 to Q6, median', 1.05),
  throughput: { name: 'Throughput at concurrency 10', limit: 0.95, floor: true, text: 'at least 0.95', show: ratio },
  read: atMost('One read, MariaDB and PostgreSQL', 1.05),
  preparedRead: atMost('One read, PostgreSQL with `prepare: true`', 0.9),
  readOnSqlite: atMost('One read, SQLite', 1),
  rules: atMost('Followed tables, alternatives and masks in SQL', 1.1),
  insert: atMost('Insert checked in the database', 1.5),
  registry: { name: '1,000 policies against 10', text: "within the control's noise", show: ratio },
  cold: { name: 'Cold plan of a three-table join', limit: 2, text: 'under 2 ms', show: duration },
  heap: atMost('Heap after ten times the distinct statements', 1.05),
  // Linear growth is 10, and quadratic 100.
  linear: { name: 'Time for ten times the bindings', limit: 20, text: 'at most 20', show: (value) => value.toFixed(1) },
};
