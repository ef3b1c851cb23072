{{if .Remove -}}
-- Stops a table from announcing its edits to one of foretile's layers.
{{- else -}}
-- Makes a PostGIS table announce its edits to foretile. It can be run again at any time.
{{- end}}
DO $foretile$
DECLARE
  table_name text := {{literal .Table}};
  column_name text := {{literal .Column}};
  layer text := {{literal .Layer}};
  -- The triggers' names start with this, and end with their events.
  prefix text := {{literal .TriggerPrefix}};
  matches regclass[];
  target regclass;
  family regclass[];
  member regclass;
  old record;
{{- if not .Remove}}
  postgis text := (SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis');
  spatial_columns name[];
  geometry_column name;
  srid int;
  schema_owner name;
  own_role text := current_setting('role');
  event text;
  trigger_name name;
{{- end}}
BEGIN
  -- The name is taken letter for letter if there is such a table, and otherwise as SQL would read it.
  matches := ARRAY(SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE (c.relname::text = table_name AND pg_table_is_visible(c.oid)) OR n.nspname || '.' || c.relname = table_name);
  IF cardinality(matches) > 1 THEN
    RAISE 'more than one table can be meant by %', table_name USING HINT = 'Write it as "schema"."table".';
  END IF;
  BEGIN
    target := coalesce(matches[1], to_regclass(table_name));
  EXCEPTION WHEN invalid_name OR syntax_error OR feature_not_supported THEN
  END;
  IF target IS NULL THEN
    RAISE 'there is no table % in database %', table_name, current_database()
      USING HINT = 'If it is not on the search path, give its schema too: --table SCHEMA.TABLE.';
  END IF;
  -- A statement fires only the triggers of the table that it names, so each partition needs its own.
  family := ARRAY(WITH RECURSIVE f(oid) AS (
    SELECT target::oid UNION SELECT inhrelid FROM pg_inherits JOIN f ON inhparent = f.oid) SELECT oid FROM f);
{{if .Remove}}
  FOR old IN SELECT tgname, tgrelid::regclass FROM pg_trigger WHERE tgrelid = ANY (family) AND starts_with(tgname, prefix) LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', old.tgname, old.tgrelid);
  END LOOP;
  IF NOT FOUND THEN
    RAISE NOTICE '% has no trigger for layer %', target, layer;
  END IF;
{{- else}}
  FOR member IN SELECT oid FROM pg_class WHERE oid = ANY (family) AND relkind NOT IN ('r', 'p') LOOP
    RAISE '% is not a table whose rows are in this database', member
      USING HINT = 'For a view, name the tables that it reads. Foreign tables cannot announce their edits.';
  END LOOP;
  FOR member IN SELECT inhparent FROM pg_inherits WHERE inhrelid = target LOOP
    RAISE WARNING 'edits that are made through % will not be announced, unless it has the trigger too', member;
  END LOOP;
  IF postgis IS NULL THEN
    RAISE 'database % does not have PostGIS', current_database() USING HINT = 'Run CREATE EXTENSION postgis.';
  ELSIF postgis ~ E'[$%\'\\\\]' THEN
    RAISE 'PostGIS is in a schema whose name has a dollar, a percent sign, an apostrophe or a backslash';
  END IF;

  spatial_columns := ARRAY(SELECT attname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = target AND ARRAY[t.oid, t.typbasetype] && ARRAY[postgis || '.geometry', postgis || '.geography']::regtype[]::oid[]);
  SELECT c INTO geometry_column FROM unnest(spatial_columns) c
    WHERE column_name IN (c::text, quote_ident(c)) OR lower(column_name) = c::text
    ORDER BY column_name = c::text DESC LIMIT 1;
  IF geometry_column IS NULL THEN
    RAISE '% has no geometry or geography column %', target, column_name
      USING HINT = coalesce('Name one of these with --column: ' || nullif(array_to_string(spatial_columns, ', '), ''), 'It has none.');
  END IF;
  EXECUTE format('SELECT %s.ST_SRID(r.%I) FROM %s r LIMIT 1', postgis, geometry_column, target) INTO srid;
  IF srid = 0 THEN
    RAISE WARNING '% has rows with no SRID, and an edit of one purges the whole layer', target
      USING HINT = 'Set it with UpdateGeometrySRID.';
  END IF;
  IF current_setting('max_prepared_transactions') <> '0' THEN
    RAISE WARNING 'a transaction that edits % cannot use PREPARE TRANSACTION now, since it sends a notification', target;
  END IF;

  IF to_regnamespace('foretile') IS NULL THEN
    IF NOT has_database_privilege(current_database(), 'CREATE') THEN
      RAISE 'role % may not create the schema foretile in database %', current_user, current_database()
        USING HINT = format('Run this as a superuser, or have one run CREATE SCHEMA foretile AUTHORIZATION %I.', current_user);
    END IF;
    CREATE SCHEMA foretile;
  END IF;
  SELECT pg_get_userbyid(nspowner) INTO schema_owner FROM pg_namespace WHERE nspname = 'foretile';
  IF NOT pg_has_role(schema_owner, (SELECT relowner FROM pg_class WHERE oid = target), 'MEMBER') THEN
    RAISE WARNING 'role % owns the schema foretile, so it can run code in each edit of %', schema_owner, target
      USING HINT = 'If that role is not trusted, drop the schema and run this as a superuser.';
  END IF;
  -- All tables share the schema's objects. They are made as its owner, who can replace any of them,
  -- and so must gain no rights through them. A role that cannot act as that owner uses them as they are.
  IF pg_has_role(schema_owner, 'MEMBER') THEN
    PERFORM set_config('role', schema_owner, true);
    EXECUTE replace($schema$
{{.Schema}}$schema$, '@postgis@', postgis);
    PERFORM set_config('role', own_role, true);
  ELSIF NOT has_schema_privilege('foretile', 'USAGE') THEN
    RAISE 'the schema foretile belongs to role %, and is closed to role %', schema_owner, current_user
      USING HINT = 'Run this as that role or as a superuser.';
  END IF;

  prefix := prefix || left(md5(geometry_column), 8) || '_';
  FOREACH member IN ARRAY family LOOP
    -- Triggers for a column that has been renamed or dropped would purge the whole layer at each edit.
    FOR old IN SELECT tgname FROM pg_trigger WHERE tgrelid = member AND starts_with(tgname, {{literal .TriggerPrefix}})
      AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = member AND strpos(tgname, '_' || left(md5(attname), 8) || '_') > 0)
    LOOP
      EXECUTE format('DROP TRIGGER %I ON %s', old.tgname, member);
    END LOOP;
    -- A trigger that is there already is left alone, since proxies refresh a layer whose triggers change.
    FOREACH event IN ARRAY ARRAY['insert', 'update', 'delete', 'truncate'] LOOP
      trigger_name := prefix || event;
      IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = member AND tgname = trigger_name) THEN
        EXECUTE format('CREATE TRIGGER %I AFTER %s ON %s %s FOR EACH STATEMENT EXECUTE FUNCTION foretile.announce(%L, %L)',
          trigger_name, event, member, CASE event
            WHEN 'insert' THEN 'REFERENCING NEW TABLE new_rows'
            WHEN 'update' THEN 'REFERENCING OLD TABLE old_rows NEW TABLE new_rows'
            WHEN 'delete' THEN 'REFERENCING OLD TABLE old_rows' END, layer, geometry_column);
      END IF;
      IF EXISTS (SELECT FROM pg_trigger WHERE tgrelid = member AND tgname = trigger_name AND tgenabled <> 'A') THEN
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', member, trigger_name); -- whatever session_replication_role is
      END IF;
    END LOOP;
  END LOOP;
{{- end}}
  -- This purges nothing, but has the proxies look at the triggers now.
  PERFORM pg_notify('foretile', format('{"version":1,"layer":%s,"boxes":[]}', to_json(layer)));
END $foretile$;
