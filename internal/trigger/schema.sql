DO $objects$ BEGIN
  IF to_regclass('foretile.edits') IS NULL THEN
    -- A row with no notification stands for pruned rows, whose highest xid it has.
    CREATE TABLE foretile.edits (
      id bigserial PRIMARY KEY,
      xid bigint NOT NULL DEFAULT txid_current(),
      made timestamptz NOT NULL DEFAULT now(),
      notification text
    );
    COMMENT ON TABLE foretile.edits IS 'Format 1. The latest notifications, for a proxy that was not listening.';
    -- Subscribers stop at a table that they lack, and an unlogged one is not published.
    IF EXISTS (SELECT FROM pg_publication WHERE puballtables) THEN
      ALTER TABLE foretile.edits SET UNLOGGED;
    END IF;
    -- Any role can LISTEN to the same. Without the sequence, a role's pg_dump would fail.
    GRANT USAGE ON SCHEMA foretile TO PUBLIC;
    GRANT SELECT ON foretile.edits, foretile.edits_id_seq TO PUBLIC;
  END IF;
  IF to_regtype('foretile.extent') IS NULL THEN
    CREATE TYPE foretile.extent AS (srid int, west float8, south float8, east float8, north float8);
  END IF;
END $objects$;

-- A proxy knows the log again by a row that it has seen, so there must be one.
INSERT INTO foretile.edits (xid) SELECT 0 WHERE NOT EXISTS (SELECT FROM foretile.edits);

-- Keeps the latest 100,000 rows, and waits for nobody.
CREATE OR REPLACE FUNCTION foretile.prune() RETURNS void LANGUAGE sql AS $function$
  WITH pruned AS (
    DELETE FROM foretile.edits WHERE id = ANY (ARRAY(
      SELECT id FROM foretile.edits WHERE id <= (SELECT max(id) FROM foretile.edits) - 100000
      ORDER BY id LIMIT 10000 FOR UPDATE SKIP LOCKED))
    RETURNING xid
  )
  -- Rows restored from another server can have an xid that is yet to come here.
  INSERT INTO foretile.edits (xid) SELECT least(max(xid), txid_current()) FROM pruned HAVING count(*) > 0
$function$;

CREATE OR REPLACE FUNCTION foretile.send(layer text, place text) RETURNS void LANGUAGE plpgsql AS $function$
DECLARE
  message text := format('{"version":1,"layer":%s,%s}', to_json(layer), place);
  logged bigint;
BEGIN
  PERFORM pg_notify('foretile', message);
  BEGIN
    INSERT INTO foretile.edits (notification) VALUES (message) RETURNING id INTO logged;
    -- To read the log at a stricter isolation level could make this transaction conflict with other editors'.
    IF logged % 256 = 0 AND current_setting('transaction_isolation') <> 'serializable' THEN
      BEGIN
        PERFORM foretile.prune();
      EXCEPTION WHEN serialization_failure THEN -- another editor has pruned since this one's snapshot
      END;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    RAISE WARNING 'foretile cannot log this edit of layer %, so a proxy that is not listening may miss it: %', layer, SQLERRM;
  END;
END $function$;

-- Returns west, south, east and north, or NULL if the extent cannot be converted. East is above 180 across the antimeridian.
CREATE OR REPLACE FUNCTION foretile.in_degrees(e foretile.extent) RETURNS float8[] LANGUAGE plpgsql AS $function$
DECLARE
  outline @postgis@.geometry;
  box @postgis@.box3d;
  west float8; south float8; east float8; north float8;
  margin_x float8; margin_y float8;
BEGIN
  -- Straight edges become curves, so points along them are converted too.
  outline := @postgis@.ST_Transform(@postgis@.ST_Segmentize(
    @postgis@.ST_MakeEnvelope(e.west, e.south, e.east, e.north, e.srid),
    greatest(e.east - e.west, e.north - e.south, 1e-9) / 32), 4326);
  box := @postgis@.box3d(outline);
  IF @postgis@.ST_XMax(box) - @postgis@.ST_XMin(box) > 180 THEN
    box := @postgis@.box3d(@postgis@.ST_ShiftLongitude(outline));
  END IF;
  west := @postgis@.ST_XMin(box); east := @postgis@.ST_XMax(box);
  south := @postgis@.ST_YMin(box); north := @postgis@.ST_YMax(box);
  IF NOT east - west + north - south < 'Infinity' THEN
    RETURN NULL;
  ELSIF east - west > 170 THEN -- it may hold a pole, or pass close to one
    RETURN ARRAY[-180, CASE WHEN south > 0 THEN south - 1 ELSE -90 END, 180, CASE WHEN north < 0 THEN north + 1 ELSE 90 END];
  END IF;
  -- The margin holds what the curves do between those points. Rounding outwards, by a centimetre, shortens the text.
  margin_x := (east - west) / 50;
  margin_y := (north - south) / 50;
  RETURN ARRAY[floor((west - margin_x) * 1e7) / 1e7, floor((south - margin_y) * 1e7) / 1e7,
    ceil((east + margin_x) * 1e7) / 1e7, ceil((north + margin_y) * 1e7) / 1e7];
EXCEPTION WHEN OTHERS THEN
  RETURN NULL;
END $function$;

-- Returns one member of a notification's boxes.
CREATE OR REPLACE FUNCTION foretile.describe(e foretile.extent, spherical boolean) RETURNS text LANGUAGE plpgsql AS $function$
DECLARE
  converted float8[];
BEGIN
  IF NOT e.east - e.west + e.north - e.south < 'Infinity' THEN -- NaN is above Infinity
    RAISE 'a coordinate is not a finite number';
  END IF;
  IF spherical AND e.east - e.west > 180 THEN -- an edge may take the short way, over the antimeridian
    e.west := -180;
    e.east := 180;
  END IF;
  IF e.srid = 4326 THEN
    RETURN format('{"bbox":[%s,%s,%s,%s]}', e.west, e.south, e.east, e.north);
  END IF;
  converted := foretile.in_degrees(e);
  IF e.srid = 3857 AND converted IS NOT NULL THEN -- the proxy places degrees exactly in such grids
    RETURN format('{"bbox":%s}', to_json(converted));
  END IF;
  RETURN format('{"bbox":%s,"srid":%s,"native_bbox":[%s,%s,%s,%s]}',
    coalesce(to_json(converted), 'null'), e.srid, e.west, e.south, e.east, e.north);
END $function$;

-- The trigger, whose arguments are the layer and the column. It has its owner's rights, so that editors need none here.
-- It therefore runs no code of a table's owner: it reads only the edited rows, and only PostGIS's own types.
CREATE OR REPLACE FUNCTION foretile.announce() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET jit = off SET lock_timeout = 0 AS $function$
DECLARE
  most_boxes CONSTANT int := 256;
  boxes_in_message CONSTANT int := 24; -- which keeps it under 8,000 bytes
  most_statements CONSTANT int := 50000; -- since a transaction's notifications wait in memory
  -- Joins the extents whose centres are in the same square, of side $1.
  joined CONSTANT text := 'SELECT array_agg(j::foretile.extent) FROM (
    SELECT srid, min(west), min(south), max(east), max(north) FROM %s e
    GROUP BY srid, floor((west + east) / 2 / $1), floor((south + north) / 2 / $1)) j';
  layer text := TG_ARGV[0];
  counter text := 'foretile.statements_' || md5(layer);
  statements int;
  spherical boolean;
  shape text;
  edited text;
  extents foretile.extent[];
  side float8;
  boxes text[] := '{}';
BEGIN
  statements := coalesce(nullif(current_setting(counter, true), '')::int, 0) + 1;
  IF statements > most_statements THEN
    RETURN NULL; -- the whole layer is announced already
  END IF;
  PERFORM set_config(counter, statements::text, true);
  IF TG_OP = 'TRUNCATE' OR statements = most_statements THEN
    PERFORM foretile.send(layer, '"everywhere":true');
    RETURN NULL;
  END IF;

  SELECT '@postgis@.geography'::regtype IN (t.oid, t.typbasetype) INTO spherical
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
  WHERE a.attrelid = TG_RELID AND a.attname = TG_ARGV[1]::name
    AND ARRAY[t.oid, t.typbasetype] && ARRAY['@postgis@.geometry'::regtype, '@postgis@.geography'::regtype]::oid[];
  IF NOT FOUND THEN
    RAISE 'the table has no geometry column % now; run foretile trigger again', TG_ARGV[1];
  END IF;
  shape := format(CASE WHEN spherical -- whose edges are arcs
    THEN '@postgis@.ST_Segmentize(r.%I::@postgis@.geography, 10000::float8)::@postgis@.geometry'
    ELSE 'r.%I::@postgis@.geometry' END, TG_ARGV[1]);
  edited := format('(SELECT srid, @postgis@.ST_XMin(box) west, @postgis@.ST_YMin(box) south,
      @postgis@.ST_XMax(box) east, @postgis@.ST_YMax(box) north
    FROM (SELECT @postgis@.ST_SRID(g) srid, @postgis@.box3d(g) box FROM (%s) shapes OFFSET 0) b WHERE box IS NOT NULL)',
    concat_ws(' UNION ALL ',
      CASE WHEN TG_OP <> 'INSERT' THEN 'SELECT ' || shape || ' g FROM old_rows r' END,
      CASE WHEN TG_OP <> 'DELETE' THEN 'SELECT ' || shape || ' g FROM new_rows r' END));

  EXECUTE 'SELECT ARRAY(SELECT e::foretile.extent FROM ' || edited || ' e LIMIT $1)' INTO extents USING most_boxes + 1;
  IF cardinality(extents) > most_boxes THEN
    -- The first squares are as small as memory allows. They then grow until few enough have an edit.
    EXECUTE 'SELECT greatest(max(east) - min(west), max(north) - min(south), 1e-9)
      / CASE WHEN count(*) > 65536 THEN 256 ELSE 4096 END FROM ' || edited || ' e' INTO side;
    EXECUTE format(joined, edited) INTO extents USING side;
    FOR attempt IN 1..12 LOOP
      EXIT WHEN cardinality(extents) <= most_boxes;
      side := side * greatest(2, floor(sqrt(cardinality(extents) / most_boxes)));
      EXECUTE format(joined, 'unnest($2)') INTO extents USING side, extents;
    END LOOP;
  END IF;
  boxes := ARRAY(SELECT foretile.describe(e, spherical) FROM (SELECT DISTINCT e FROM unnest(extents) e) d);
  FOR i IN 1..cardinality(boxes) BY boxes_in_message LOOP
    PERFORM foretile.send(layer, '"boxes":[' || array_to_string(boxes[i : i + boxes_in_message - 1], ',') || ']');
  END LOOP;
  RETURN NULL;
EXCEPTION WHEN OTHERS THEN -- the edit must stand, whatever went wrong here
  RAISE WARNING 'foretile cannot tell where this edit is, so all of layer % is purged: %', layer, SQLERRM;
  BEGIN
    PERFORM foretile.send(layer, '"everywhere":true');
  EXCEPTION WHEN OTHERS THEN
    PERFORM pg_notify('foretile', format('{"version":1,"layer":%s,"everywhere":true}', to_json(layer)));
  END;
  RETURN NULL;
END $function$;
