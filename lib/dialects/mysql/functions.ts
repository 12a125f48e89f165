import { setOf } from '../../common/collections';
import type { Language } from '../../sql/language';

const AGGREGATES = `avg bit_and bit_or bit_xor count group_concat json_arrayagg json_objectagg max min std stddev
  stddev_pop stddev_samp sum var_pop var_samp variance`;

/** Left out on purpose: `load_file`, `sleep`, `benchmark`, the lock functions, and `found_rows` and `row_count`, which tell of another user's statement. */
const SCALARS = `
  exists any all some row cast convert match if ifnull isnull nullif coalesce greatest least nvl nvl2 any_value grouping

  row_number rank dense_rank percent_rank cume_dist ntile lag lead first_value last_value nth_value median
  percentile_cont percentile_disc

  abs acos asin atan atan2 bit_count ceil ceiling conv cos cot crc32 degrees exp floor ln log log10 log2 mod oct pi pow
  power radians rand round sign sin sqrt tan truncate

  ascii bin bit_length char char_length character_length charset chr coercibility collation concat concat_ws elt
  export_set field find_in_set format from_base64 hex insert instr lcase left length locate lower lpad ltrim make_set mid
  natural_sort_key octet_length ord position quote regexp_instr regexp_like regexp_replace regexp_substr repeat replace
  reverse right rpad rtrim soundex space strcmp substr substring substring_index to_base64 to_char trim ucase unhex upper
  extractvalue updatexml

  add_months adddate addtime convert_tz curdate current_date current_time current_timestamp curtime date date_add
  date_format date_sub datediff day dayname dayofmonth dayofweek dayofyear extract from_days from_unixtime get_format hour
  last_day localtime localtimestamp makedate maketime microsecond minute month monthname now period_add period_diff
  quarter sec_to_time second str_to_date subdate subtime sysdate time time_format time_to_sec timediff timestamp
  timestampadd timestampdiff to_days to_seconds unix_timestamp utc_date utc_time utc_timestamp week weekday weekofyear year
  yearweek

  json_array json_array_append json_array_insert json_compact json_contains json_contains_path json_depth json_detailed
  json_equals json_exists json_extract json_insert json_keys json_length json_loose json_merge json_merge_patch
  json_merge_preserve json_normalize json_object json_overlaps json_pretty json_query json_quote json_remove json_replace
  json_search json_set json_table json_type json_unquote json_valid json_value

  aes_decrypt aes_encrypt compress md5 random_bytes sha sha1 sha2 uncompress uncompressed_length uuid uuid_short
  uuid_to_bin bin_to_uuid is_uuid inet_aton inet_ntoa inet6_aton inet6_ntoa is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6
  database schema version connection_id current_user user last_insert_id

  point linestring polygon multipoint multilinestring multipolygon mbrcontains mbrintersects mbrwithin st_area
  st_asbinary st_asgeojson st_astext st_buffer st_centroid st_contains st_convexhull st_crosses st_difference st_disjoint
  st_distance st_distance_sphere st_envelope st_equals st_geomfromgeojson st_geomfromtext st_geomfromwkb st_intersection
  st_intersects st_length st_overlaps st_pointfromtext st_srid st_touches st_union st_within st_x st_y`;

export const MYSQL_FUNCTIONS: Language['functions'] = {
  allowed: setOf(`${AGGREGATES} ${SCALARS}`),
  aggregates: setOf(AGGREGATES),
  volatile: setOf('rand random_bytes sysdate uuid uuid_short last_insert_id'),
  columns: {},
};
