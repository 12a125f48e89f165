import { catalog } from './catalog.mjs';
import { examples, latency, throughput } from './http.mjs';
import { garbage } from './garbage.mjs';
import { heap, size, stream } from './memory.mjs';
import { cold } from './planning.mjs';
import { complexity, reads, registry, rules, tenfold, writes } from './statements.mjs';

/** Each takes the lab and returns `{ rows }`. Those that write come last, since they change the data of the others. */
export const MEASURES = {
  latency,
  throughput,
  examples,
  reads,
  rules,
  registry,
  complexity,
  tenfold,
  cold,
  catalog,
  heap,
  stream,
  writes,
  garbage,
  size,
};

/** A million cold plans take about as long as all the rest. They are not timed, so they can be run apart, at any time. */
export const BY_DEFAULT = Object.keys(MEASURES).filter((name) => name !== 'heap');
