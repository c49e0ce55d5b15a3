-- Every object that is not built in and not temporary, as the fields of a Definition after its key.
-- Nothing but the last column may depend on an object id, except for kinds that have no "create".
WITH relation AS (
    SELECT c.*, c.oid::regclass::text AS name,
           coalesce(' WITH (' || array_to_string(reloptions, ', ') || ')', '') AS options
    FROM pg_class c WHERE c.oid >= 16384 AND relpersistence <> 't' AND relkind <> 't'
      AND relnamespace <> 'pg_toast'::regnamespace
      AND relnamespace NOT IN (SELECT oid FROM pg_namespace WHERE nspname ~ '^pg_(toast_)?temp_')
), counter AS (
    SELECT s.*, d.deptype, d.refobjid, d.refobjsubid,
           format('INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s %s', seqincrement, seqmin, seqmax,
                  seqstart, seqcache, CASE WHEN seqcycle THEN 'CYCLE' END) AS options
    FROM pg_sequence s LEFT JOIN pg_depend d
      ON d.classid = 'pg_class'::regclass AND d.objid = seqrelid AND d.refobjsubid > 0
), columns AS (
    -- From Postgres 18 on, NOT NULL is a constraint with a name, which may be NOT VALID.
    SELECT r.oid, list.* FROM relation r, bool(current_setting('server_version_num')::int / 180000) named_nulls, LATERAL (
        SELECT string_agg(CASE WHEN attisdropped THEN format('%I int', attname) ELSE concat_ws(' ',
                   quote_ident(attname), format_type(atttypid, atttypmod),
                   CASE WHEN attcollation NOT IN (0, 100) THEN 'COLLATE ' || attcollation::regcollation END,
                   CASE WHEN attnotnull AND NOT named_nulls THEN 'NOT NULL' END,
                   (SELECT format('CONSTRAINT %I NOT NULL %s', conname, CASE WHEN connoinherit THEN 'NO INHERIT' END)
                    FROM pg_constraint WHERE named_nulls AND conrelid = attrelid AND contype = 'n'
                      AND conkey[1] = attnum AND conislocal AND convalidated),
                   CASE WHEN attgenerated <> '' THEN (
                       SELECT format('GENERATED ALWAYS AS (%s) %s', pg_get_expr(adbin, adrelid),
                                     CASE attgenerated WHEN 's' THEN 'STORED' END)
                       FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum) END,
                   CASE WHEN attidentity <> '' THEN (
                       SELECT format('GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)',
                                     CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END,
                                     seqrelid::regclass, options)
                       FROM counter WHERE refobjid = attrelid AND refobjsubid = attnum AND deptype = 'i') END
               ) END, ', ' ORDER BY attnum) FILTER (WHERE attislocal) AS list,
               -- A dropped column leaves a gap in the numbers, which reflection shows.
               string_agg(format('; ALTER TABLE %s DROP %I', r.name, attname), '')
                   FILTER (WHERE attisdropped AND attislocal) AS gaps,
               -- Some releases stamp each new column with a version, which pg_dump shows and nobody can set.
               -- As a comment in "create", it sends a template's table to the clone and lets a fixture's pass.
               ' -- ' || md5(string_agg(attoptions::text, '' ORDER BY attnum)) || chr(10) AS stamps,
               string_agg(ROW(attnum, attname, format_type(atttypid, atttypmod), attnotnull OR named_nulls, attstorage,
                              attstattarget, attacl, attfdwoptions, attislocal,
                              ARRAY(SELECT o FROM unnest(attoptions) o WHERE o LIKE 'n_distinct%')
                              /*since 14 , attcompression */)::text, ' ' ORDER BY attnum)
                   FILTER (WHERE NOT attisdropped) AS detail
        FROM pg_attribute WHERE attrelid = r.oid AND attnum > 0
    ) list WHERE relkind IN ('r', 'p', 'v', 'm', 'c', 'f')
), object (class, id, owner, acl, creation, detail, removal, host) AS (
    SELECT tableoid, oid, nspowner, nspacl, format('CREATE SCHEMA %I', nspname), NULL, NULL, NULL
    FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
  UNION ALL
    SELECT tableoid, oid, NULL, NULL,
           format('CREATE EXTENSION %I SCHEMA %s VERSION %L', extname, extnamespace::regnamespace, extversion),
           NULL, NULL, NULL
    FROM pg_extension
  UNION ALL
    SELECT 'pg_class'::regclass, r.oid, relowner, relacl,
           CASE WHEN relkind IN ('r', 'p') THEN concat(
                    'CREATE ', CASE relpersistence WHEN 'u' THEN 'UNLOGGED ' END, 'TABLE ', name,
                    CASE WHEN relispartition
                         THEN format(' PARTITION OF %s %s', parents, pg_get_expr(relpartbound, r.oid))
                         ELSE concat(' (', list, ')', ' INHERITS (' || parents || ')') END,
                    ' PARTITION BY ' || pg_get_partkeydef(r.oid), r.options, stamps, gaps,
                    CASE WHEN relrowsecurity THEN format('; ALTER TABLE %s ENABLE ROW LEVEL SECURITY', name) END,
                    CASE WHEN relforcerowsecurity THEN format('; ALTER TABLE %s FORCE ROW LEVEL SECURITY', name) END,
                    CASE relreplident WHEN 'f' THEN format('; ALTER TABLE %s REPLICA IDENTITY FULL', name) END)
                WHEN relkind = 'v' THEN format('CREATE VIEW %s%s AS %s', name, r.options, pg_get_viewdef(r.oid))
                WHEN relkind = 'm' THEN format('CREATE MATERIALIZED VIEW %s%s AS %s WITH NO DATA%s', name, r.options,
                                               rtrim(pg_get_viewdef(r.oid), ';'), stamps)
                WHEN relkind = 'c' THEN format('CREATE TYPE %s AS (%s)', name, list)
                WHEN relkind = 'S' THEN format('CREATE %s SEQUENCE %s AS %s %s',
                                               CASE relpersistence WHEN 'u' THEN 'UNLOGGED' END, name,
                                               seqtypid::regtype, s.options) END,
           ROW(c.detail, relreplident, reltablespace, reloftype::regtype,
               (SELECT amname FROM pg_am WHERE oid = relam),
               (SELECT t.reloptions FROM pg_class t WHERE t.oid = r.reltoastrelid),
               (SELECT ROW(ftserver, ftoptions) FROM pg_foreign_table WHERE ftrelid = r.oid))::text,
           CASE relkind WHEN 'c' THEN format('DROP TYPE %s CASCADE', name) END, NULL
    FROM relation r LEFT JOIN columns c USING (oid) LEFT JOIN counter s ON seqrelid = r.oid,
         LATERAL (SELECT string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno) AS parents
                  FROM pg_inherits WHERE inhrelid = r.oid) inheritance
    WHERE relkind NOT IN ('i', 'I')
  UNION ALL
    SELECT 'pg_class'::regclass, r.oid, NULL, NULL,
           CASE relkind WHEN 'I' THEN regexp_replace(pg_get_indexdef(r.oid), ' ON ONLY ', ' ON ')
                        ELSE pg_get_indexdef(r.oid) END,
           ROW(indisvalid, indisclustered, indisreplident, reltablespace, relispartition, reloptions,
               ARRAY(SELECT attstattarget FROM pg_attribute WHERE attrelid = r.oid ORDER BY attnum))::text,
           NULL, indrelid::regclass::text
    FROM relation r JOIN pg_index ON indexrelid = r.oid
  UNION ALL
    SELECT d.tableoid, d.oid, NULL, NULL,
           format('ALTER TABLE ONLY %s ALTER %I SET DEFAULT %s', name, attname, pg_get_expr(adbin, adrelid)),
           NULL, format('ALTER TABLE ONLY %s ALTER %I DROP DEFAULT', name, attname), NULL
    FROM pg_attrdef d JOIN relation r ON r.oid = adrelid JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
    WHERE attgenerated = ''
  UNION ALL
    SELECT c.tableoid, c.oid, NULL, NULL,
           CASE WHEN conislocal THEN format('ALTER %s ADD CONSTRAINT %I %s', target, conname,
                                            pg_get_constraintdef(c.oid)) END,
           ROW(contype, convalidated)::text, format('ALTER %s DROP CONSTRAINT %I CASCADE', target, conname), name
    FROM pg_constraint c LEFT JOIN relation r ON r.oid = conrelid,
         coalesce('TABLE ' || name, 'DOMAIN ' || nullif(contypid, 0)::regtype) target
    WHERE c.oid >= 16384 AND contype <> 't' AND target IS NOT NULL
  UNION ALL
    SELECT t.tableoid, t.oid, NULL, NULL,
           concat(pg_get_triggerdef(t.oid), '; ALTER TABLE ' || name || CASE tgenabled WHEN 'D' THEN ' DISABLE'
                  WHEN 'A' THEN ' ENABLE ALWAYS' WHEN 'R' THEN ' ENABLE REPLICA' END || format(' TRIGGER %I', tgname)),
           tgenabled::text, NULL, NULL
    FROM pg_trigger t JOIN relation r ON r.oid = tgrelid WHERE NOT tgisinternal
  UNION ALL
    -- A foreign key's own triggers count only when they were switched off.
    SELECT t.tableoid, t.oid, NULL, NULL, NULL, tgenabled::text,
           format('ALTER TABLE %s ENABLE TRIGGER %I', name, tgname), NULL
    FROM pg_trigger t JOIN relation r ON r.oid = tgrelid WHERE tgisinternal AND tgenabled <> 'O'
  UNION ALL
    SELECT w.tableoid, w.oid, NULL, NULL, pg_get_ruledef(w.oid), ev_enabled::text, NULL, NULL
    FROM pg_rewrite w JOIN relation r ON r.oid = ev_class WHERE rulename <> '_RETURN'
  UNION ALL
    SELECT p.tableoid, p.oid, NULL, NULL,
           concat(format('CREATE POLICY %I ON %s', polname, name),
                  CASE WHEN NOT polpermissive THEN ' AS RESTRICTIVE' END,
                  ' FOR ' || CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE'
                                         WHEN 'd' THEN 'DELETE' END,
                  ' TO ' || array_to_string(nullif(polroles, '{0}')::regrole[], ', '),
                  ' USING (' || pg_get_expr(polqual, polrelid) || ')',
                  ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')'), NULL, NULL, NULL
    FROM pg_policy p JOIN relation r ON r.oid = polrelid
  UNION ALL
    SELECT tableoid, oid, proowner, proacl, CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END,
           (SELECT ROW(aggtransfn, aggfinalfn, aggtranstype::regtype, agginitval)::text
            FROM pg_aggregate WHERE prokind = 'a' AND aggfnoid = p.oid), NULL, NULL
    FROM pg_proc p WHERE oid >= 16384
  UNION ALL
    SELECT tableoid, oid, typowner, typacl,
           CASE typtype
               WHEN 'e' THEN format('CREATE TYPE %s AS ENUM (%s)', oid::regtype, (
                   SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder)
                   FROM pg_enum WHERE enumtypid = t.oid))
               WHEN 'd' THEN concat_ws(' ', 'CREATE DOMAIN', oid::regtype, 'AS', format_type(typbasetype, typtypmod),
                   CASE WHEN typcollation NOT IN (0, 100) THEN 'COLLATE ' || typcollation::regcollation END,
                   'DEFAULT ' || pg_get_expr(typdefaultbin, 0), CASE WHEN typnotnull THEN 'NOT NULL' END) END,
           ROW(typtype, typstorage, (SELECT rngsubtype::regtype FROM pg_range WHERE rngtypid = t.oid))::text,
           NULL, NULL
    FROM pg_type t
    WHERE oid >= 16384 AND typrelid = 0 AND oid NOT IN (SELECT typarray FROM pg_type WHERE oid >= 16384)
  UNION ALL
    SELECT tableoid, oid, stxowner, NULL, pg_get_statisticsobjdef(oid), stxstattarget::text, NULL, NULL
    FROM pg_statistic_ext WHERE stxrelid IN (SELECT oid FROM relation)
  UNION ALL
    SELECT 'pg_largeobject'::regclass, oid, lomowner, lomacl,
           format('SELECT lo_from_bytea(%s, %L)', oid, lo_get(oid)), NULL, format('SELECT lo_unlink(%s)', oid), NULL
    FROM pg_largeobject_metadata
  UNION ALL
    -- Rarer kinds. What an extension brings is known by its name alone.
    SELECT class, id, NULL, NULL, NULL,
           CASE WHEN NOT EXISTS (SELECT FROM pg_depend WHERE classid = class AND objid = id AND deptype = 'e')
                THEN content END, NULL, NULL
    FROM (/*rare*/) rare (class, id, content)
)
SELECT type || ' ' || identity,
       CASE WHEN NOT EXISTS (SELECT FROM pg_depend WHERE classid = class AND objid = id AND objsubid = 0
                             AND deptype IN ('e', 'i', 'P') AND type <> 'composite type')
            THEN creation || concat(
                CASE WHEN owner <> (SELECT oid FROM pg_roles WHERE rolname = current_user)
                     THEN format('; ALTER %s %s OWNER TO %s', kind, identity, owner::regrole) END,
                CASE WHEN acl IS NOT NULL THEN concat(
                    format('; REVOKE ALL ON %s %s FROM PUBLIC, %s', grantable, identity, owner::regrole), (
                    SELECT string_agg(format('; GRANT %s ON %s %s TO %s %s', privilege_type, grantable, identity,
                                             CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
                                             CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END), '')
                    FROM aclexplode(nullif(acl, '{}')))) END) END,
       concat(detail, ' ', owner::regrole, ' ', ARRAY(SELECT unnest(acl)::text ORDER BY 1),
              CASE WHEN type IN ('function', 'procedure') THEN md5(creation) END),
       coalesce(removal, format('DROP %s %s CASCADE', kind, identity)), host, id::int8
FROM object, pg_identify_object(class, id, 0),
     LATERAL (SELECT CASE type WHEN 'composite type' THEN 'type' WHEN 'statistics object' THEN 'statistics'
                               WHEN 'foreign-data wrapper' THEN 'foreign data wrapper' ELSE type END AS kind,
                     CASE WHEN type ~ 'view' THEN 'table' ELSE type END AS grantable) words
WHERE coalesce(schema, '') !~ '^pg_temp'
UNION ALL
SELECT 'owner of ' || name,
       format('ALTER SEQUENCE %s OWNED BY %s.%I', name, refobjid::regclass, attname), NULL,
       format('ALTER SEQUENCE %s OWNED BY NONE', name), NULL, 1::int8 << 32
FROM counter JOIN relation r ON r.oid = seqrelid JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
WHERE deptype = 'a'
UNION ALL
SELECT 'comment on ' || target, format('COMMENT ON %s IS %L', target, description), description,
       format('COMMENT ON %s IS NULL', target), NULL, 1::int8 << 32
FROM pg_description, pg_identify_object(classoid, objoid, objsubid),
     concat(CASE WHEN type ~ 'column' THEN 'column' WHEN type ~ 'constraint' THEN 'constraint'
                 WHEN type = 'composite type' THEN 'type' ELSE type END, ' ', identity) target
WHERE (objoid >= 16384 OR classoid = 'pg_largeobject'::regclass OR objoid = 2200 AND classoid = 'pg_namespace'::regclass)
  AND identity !~ '(^| )pg_temp(_\d+)?\.'
UNION ALL
SELECT concat('row ', content), NULL, NULL, '', NULL, 0
FROM (SELECT m::text FROM pg_ts_config_map m WHERE mapcfg >= 16384
      UNION ALL SELECT l::text FROM pg_seclabel l
      UNION ALL SELECT pg_describe_object(tableoid, oid, 0) FROM pg_amop WHERE oid >= 16384
      UNION ALL SELECT pg_describe_object(tableoid, oid, 0) FROM pg_amproc WHERE oid >= 16384
      UNION ALL SELECT pg_describe_object(classid, objid, 0) || ' on ' || pg_describe_object(refclassid, refobjid, 0)
                FROM pg_depend WHERE refclassid = 'pg_extension'::regclass AND deptype = 'x'
      UNION ALL /*subscriptions*/
      UNION ALL SELECT ROW(umid, srvname, usename, md5(umoptions::text))::text FROM pg_user_mappings) bare (content)
