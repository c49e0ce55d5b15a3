"""The lists of SQL words that `matching` and `reads` use.

A word that is missing only makes them stricter: its case counts in a match, or its statement is a write.
"""

from __future__ import annotations


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


RESERVED = _words(
    """all alter and as asc between by case check collate column constraint create cross default delete
    desc distinct drop else except exists false for foreign from group having in inner insert intersect
    into is join left like limit natural not null on or order outer primary references right select set
    table then true union unique update using values when where with"""
)
"""Reserved by the standard and the common engines: keywords, except next to a dot or after AS."""

_PAIRS = _words(
    """on+conflict do+nothing do+update on+duplicate duplicate+key primary+key foreign+key nulls+first
    nulls+last partition+by full+join full+outer with+recursive if+exists if+not create+index unique+index
    drop+index create+view drop+view create+temporary or+replace insert+ignore for+share skip+locked
    fetch+first fetch+next rows+only delete+cascade start+transaction begin+transaction show+tables
    show+columns to+savepoint release+savepoint add+column add+constraint over+( )+returning any+(
    not+ilike"""
)
PHRASES = frozenset(tuple(pair.split("+")) for pair in _PAIRS)
"""Words that may be names elsewhere, and are keywords side by side."""

POSTGRES = (
    RESERVED
    | {word for phrase in PHRASES for word in phrase}
    | _words(
        """analyze array at begin bigint boolean both char commit copy current_date current_timestamp
        current_user date declare end escape explain filter integer int interval lateral leading local
        nowait numeric of offset rollback row serial similar smallint some stdin stdout text time timestamp
        trailing truncate varchar window within without zone avg cast coalesce count extract greatest least
        max min nullif sum"""
    )
)
"""Postgres folds every unquoted word, so these are safe even where they are names."""

TIGHT_IN_MYSQL = _words(
    """adddate bit_and bit_or bit_xor cast count curdate curtime date_add date_sub extract group_concat max
    mid min now position session_user std stddev subdate substr substring sum sysdate system_user trim
    variance"""
)
"""With a space before the bracket, MySQL does not take these for its own functions."""

READS = _words("select with values table show describe desc explain (")
"""The first words of statements that may be reads."""

WRITES = _words("insert update delete merge into analyze analyse nextval share lock procedure ; :=")
"""Each makes a write of a statement that starts like a read."""

PRAGMAS = _words("table_info table_xinfo table_list index_list index_info index_xinfo foreign_key_list")

PURE = RESERVED | _words(
    """against any array cube distinctrow escape filter grouping ilike index interval lateral match
    materialized offset over partition rollup row sets some zone

    bit char character datetime decimal float numeric time timestamp timestamptz varchar varying

    array_agg avg bit_and bit_or bool_and bool_or count cume_dist dense_rank every first_value group_concat
    json_agg json_arrayagg json_object_agg json_objectagg jsonb_agg jsonb_object_agg lag last_value lead
    max min nth_value ntile percent_rank percentile_cont percentile_disc rank row_number stddev stddev_pop
    stddev_samp string_agg sum var_pop var_samp variance

    cast coalesce convert greatest if ifnull iif isnull least nullif typeof abs ceil ceiling div exp floor
    ln log log10 mod pi pow power round sign sqrt trunc truncate

    ascii bin_to_uuid btrim char_length character_length chr concat concat_ws convert_from convert_to
    decode encode find_in_set format hex initcap instr length locate lower lpad ltrim md5 octet_length
    overlay position quote_ident quote_literal regexp_like regexp_match regexp_matches regexp_replace
    regexp_split_to_array repeat replace reverse rpad rtrim sha1 sha2 sha256 split_part starts_with strpos
    substr substring substring_index to_hex translate trim unhex upper uuid_to_bin

    age clock_timestamp convert_tz curdate current_date current_timestamp date date_add date_format
    date_part date_sub date_trunc datediff day extract from_unixtime hour julianday make_date make_interval
    minute month now second strftime timestampdiff timezone to_char to_date to_number to_timestamp
    unix_timestamp utc_timestamp year

    array_append array_cat array_length array_lower array_position array_remove array_to_json
    array_to_string array_upper cardinality generate_series generate_subscripts range string_to_array
    unnest json_array json_array_elements json_array_length json_build_array json_build_object
    json_contains json_each json_extract json_keys json_length json_object json_type json_unquote
    json_value jsonb_array_elements jsonb_array_elements_text jsonb_array_length jsonb_build_array
    jsonb_build_object jsonb_each jsonb_each_text jsonb_extract_path jsonb_extract_path_text
    jsonb_object_keys jsonb_path_exists jsonb_path_query jsonb_set jsonb_typeof row_to_json to_json
    to_jsonb plainto_tsquery to_tsquery to_tsvector ts_headline ts_rank websearch_to_tsquery

    col_description current_database current_schema current_schemas current_setting current_user database
    format_type has_schema_privilege has_table_privilege obj_description pg_collation_is_visible
    pg_encoding_to_char pg_function_is_visible pg_get_constraintdef pg_get_expr pg_get_functiondef
    pg_get_indexdef pg_get_serial_sequence pg_get_triggerdef pg_get_userbyid pg_get_viewdef
    pg_opclass_is_visible pg_table_is_visible pg_type_is_visible pg_typeof schema sqlite_version
    to_regclass to_regtype user version"""
)
"""What may stand before a bracket in a read: syntax, types, and built-in functions that change nothing."""
