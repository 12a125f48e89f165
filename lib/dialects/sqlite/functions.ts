import { setOf } from '../../common/collections';
import type { Language } from '../../sql/language';

const AGGREGATES = `avg count group_concat json_group_array json_group_object jsonb_group_array jsonb_group_object max
  median min percentile percentile_cont percentile_disc string_agg sum total`;

/** Left out on purpose: `load_extension`, the `pragma_…` tables, and `changes`, which tells of another user's statement. */
const SCALARS = `
  exists cast coalesce ifnull if iif nullif likelihood likely unlikely typeof last_insert_rowid sqlite_version

  row_number rank dense_rank percent_rank cume_dist ntile lag lead first_value last_value nth_value

  abs acos acosh asin asinh atan atan2 atanh ceil ceiling cos cosh degrees exp floor ln log log10 log2 mod pi pow power
  radians random round sign sin sinh sqrt tan tanh trunc

  char concat concat_ws format glob hex instr length like lower ltrim octet_length printf quote randomblob replace rtrim
  soundex substr substring trim unhex unicode unistr upper zeroblob

  date datetime julianday strftime time timediff unixepoch

  json json_array json_array_length json_each json_error_position json_extract json_insert json_object json_patch
  json_pretty json_quote json_remove json_replace json_set json_tree json_type json_valid jsonb jsonb_array jsonb_extract
  jsonb_insert jsonb_object jsonb_patch jsonb_remove jsonb_replace jsonb_set

  bm25 highlight snippet offsets`;

const JSON_WALK = ['key', 'value', 'type', 'atom', 'id', 'parent', 'fullkey', 'path'];

export const SQLITE_FUNCTIONS: Language['functions'] = {
  allowed: setOf(`${AGGREGATES} ${SCALARS}`),
  aggregates: setOf(AGGREGATES),
  volatile: setOf('random randomblob last_insert_rowid'),
  columns: { json_each: JSON_WALK, json_tree: JSON_WALK },
};
