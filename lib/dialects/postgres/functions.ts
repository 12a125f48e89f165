import { setOf } from '../../common/collections';
import type { Language } from '../../sql/language';
import { ROWS_FROM } from '../../sql/tree';

const AGGREGATES = `any_value array_agg avg bit_and bit_or bit_xor bool_and bool_or corr count covar_pop covar_samp every
  json_agg json_object_agg jsonb_agg jsonb_object_agg max min mode percentile_cont percentile_disc range_agg
  range_intersect_agg regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx regr_sxy regr_syy stddev
  stddev_pop stddev_samp string_agg sum var_pop var_samp variance`;

/** Left out on purpose: whatever runs SQL (`query_to_xml`, `ts_stat`, `ts_rewrite`), reads files or statistics, sleeps, locks or changes settings. */
const SCALARS = `
  exists any all some array row cast coalesce nullif greatest least grouping num_nonnulls num_nulls pg_typeof
  bool int2 int4 int8 float4 float8 numeric text date

  row_number rank dense_rank percent_rank cume_dist ntile lag lead first_value last_value nth_value

  abs acos acosd acosh asin asind asinh atan atan2 atan2d atand atanh cbrt ceil ceiling cos cosd cosh cot cotd degrees div
  exp factorial floor gcd lcm ln log log10 min_scale mod pi pow power radians random round scale sign sin sind sinh sqrt
  tan tand tanh trim_scale trunc width_bucket

  ascii bit_count bit_length btrim char_length character_length chr concat concat_ws convert_from convert_to decode
  encode format get_bit get_byte initcap left length lower lpad ltrim md5 normalize octet_length overlay position
  quote_ident quote_literal quote_nullable regexp_count regexp_instr regexp_like regexp_match regexp_matches
  regexp_replace regexp_split_to_array regexp_split_to_table regexp_substr repeat replace reverse right rpad rtrim set_bit
  set_byte sha224 sha256 sha384 sha512 split_part starts_with string_to_array string_to_table strpos substr substring
  to_ascii to_char to_hex to_number translate trim upper

  age clock_timestamp current_time current_timestamp date_bin date_part date_trunc extract isfinite justify_days
  justify_hours justify_interval localtime localtimestamp make_date make_interval make_time make_timestamp
  make_timestamptz now statement_timestamp timeofday timezone to_date to_timestamp transaction_timestamp

  array_append array_cat array_dims array_fill array_length array_lower array_ndims array_position array_positions
  array_prepend array_remove array_replace array_to_json array_to_string array_upper cardinality generate_series
  generate_subscripts trim_array unnest

  daterange int4range int8range isempty lower_inc lower_inf numrange range_merge tsrange tstzrange upper_inc upper_inf

  row_to_json to_json to_jsonb jsonb_insert jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array
  jsonb_path_query_first jsonb_pretty jsonb_set jsonb_set_lax jsonb_contains jsonb_exists jsonb_exists_all jsonb_exists_any

  array_to_tsvector numnode phraseto_tsquery plainto_tsquery querytree setweight strip to_tsquery to_tsvector ts_delete
  ts_filter ts_headline ts_rank ts_rank_cd tsvector_to_array websearch_to_tsquery

  abbrev broadcast family host hostmask masklen netmask network set_masklen area box center circle point polygon radius
  enum_first enum_last enum_range hashtext hashtextextended gen_random_uuid uuidv4 uuidv7 nextval currval lastval current_database current_schema pg_backend_pid version

  uuid_generate_v1 uuid_generate_v4 crypt digest gen_random_bytes gen_salt hmac similarity word_similarity unaccent
  levenshtein soundex st_area st_asgeojson st_astext st_buffer st_centroid st_contains st_distance st_dwithin
  st_geomfromgeojson st_geomfromtext st_intersects st_makeenvelope st_makepoint st_point st_setsrid st_transform st_within
  st_x st_y strict_word_similarity ll_to_earth earth_distance earth_box cosine_distance inner_product l1_distance l2_distance`;

/** Functions that come as `json_…` and as `jsonb_…`, with the columns of those that name theirs. */
const JSON_FUNCTIONS = setOf(`array_elements array_elements_text array_length build_array build_object each each_text
  extract_path extract_path_text object object_keys populate_record populate_recordset strip_nulls to_record to_recordset typeof`);
const JSON_COLUMNS = {
  array_elements: ['value'],
  array_elements_text: ['value'],
  each: ['key', 'value'],
  each_text: ['key', 'value'],
};
const both = (name: string) => [`json_${name}`, `jsonb_${name}`];

export const POSTGRES_FUNCTIONS: Language['functions'] = {
  allowed: new Set([ROWS_FROM, ...setOf(`${AGGREGATES} ${SCALARS}`), ...[...JSON_FUNCTIONS].flatMap(both)]),
  aggregates: setOf(AGGREGATES),
  volatile:
    setOf(`random nextval currval lastval clock_timestamp timeofday gen_random_uuid gen_random_bytes gen_salt uuidv4
    uuidv7 uuid_generate_v1 uuid_generate_v4`),
  columns: Object.fromEntries(
    Object.entries(JSON_COLUMNS).flatMap(([name, columns]) => both(name).map((each) => [each, columns])),
  ),
  schema: 'pg_catalog',
};
