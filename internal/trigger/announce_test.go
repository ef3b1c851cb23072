package trigger

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestWhatEditsAnnounce(t *testing.T) {
	onOneServer(t, map[string]func(*testing.T, *testDatabase){
		"each kind of statement": func(t *testing.T, db *testDatabase) {
			db.create("geometry(Geometry, 4326)")
			// No float4 is this number.
			db.expect("INSERT INTO things VALUES (1, 'POINT(13.400000012345678 52.5)')", point(13.400000012345678, 52.5))
			db.expect("UPDATE things SET geom = 'LINESTRING(-70 -30, -71 -33)'", point(13.400000012345678, 52.5), box{-71, -33, -70, -30})
			db.expect("SET extra_float_digits = -15; UPDATE things SET id = 2", box{-71, -33, -70, -30})
			db.expect("UPDATE things SET id = 3 WHERE false")
			db.expect("BEGIN; INSERT INTO things VALUES (4, 'LINESTRING(0.1 0.2, 0.5 0.9, 0.7 0.3)'); COMMIT; DELETE FROM things WHERE id = 4",
				box{0.1, 0.2, 0.7, 0.9}, box{0.1, 0.2, 0.7, 0.9})
			db.expect("BEGIN; DELETE FROM things; ROLLBACK")
			db.expect("DELETE FROM things", box{-71, -33, -70, -30})
			db.expectIn(db.during(func() { _, _ = db.Psql("COPY things FROM stdin;\n1\tPOINT(1 2)\n2\tPOINT(3 4)\n\\.\n") }), point(1, 2), point(3, 4))
			db.expect(`CREATE UNIQUE INDEX ON things (id);
				INSERT INTO things VALUES (1, 'POINT(5 6)') ON CONFLICT (id) DO UPDATE SET geom = excluded.geom`, point(1, 2), point(5, 6))
			if db.Value("SELECT current_setting('server_version_num')::int >= 150000") == "t" {
				db.expect(`MERGE INTO things USING (VALUES (1), (9)) v(id) ON v.id = things.id
					WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (9, 'POINT(7 8)')`, point(5, 6), point(7, 8))
			}
			db.expect("SET session_replication_role = replica; DELETE FROM things WHERE id = 2", point(3, 4))
			db.expectEverywhere("TRUNCATE things")
		},
		"odd geometry": func(t *testing.T, db *testDatabase) {
			db.create("geometry")
			db.expect("INSERT INTO things VALUES (1, NULL), (2, 'SRID=4326;POINT EMPTY'), (3, 'SRID=3857;GEOMETRYCOLLECTION EMPTY')")
			db.expect("INSERT INTO things SELECT generate_series(1, 300)")
			db.expect("INSERT INTO things VALUES (1, 'SRID=4326;POINT ZM (190 95 1 2)')", point(190, 95))
			db.expect("INSERT INTO things VALUES (1, 'SRID=4326;CIRCULARSTRING(0 0, 2 0, 0 0)')", box{0, -1, 2, 1})
			db.expectEverywhere("INSERT INTO things VALUES (1, ST_SetSRID(ST_MakePoint('NaN', 1), 4326))")
			db.expectEverywhere("INSERT INTO things VALUES (1, ST_SetSRID(ST_MakePoint(1, '-Infinity'), 3857))")
			db.expectEverywhere(`INSERT INTO things SELECT i, ST_SetSRID(ST_MakePoint(CASE i WHEN 500 THEN 'NaN'::float8 ELSE i END, 1), 4326)
				FROM generate_series(1, 1000) i`)
			for srid, x := range map[int]float64{0: 5, 25832: 1e30, 987654: 5} {
				got := placesOf(db.edit(fmt.Sprintf("INSERT INTO things VALUES (1, ST_SetSRID(ST_MakePoint(%g, 7), %d))", x, srid)))
				if len(got) != 1 || got[0].Degrees != nil || got[0].SRID != srid || *got[0].Native != point(x, 7) {
					t.Errorf("SRID %d gave %+v, want only the native box", srid, got)
				}
			}
		},
		"geography": func(t *testing.T, db *testDatabase) {
			db.create("geography")
			got := placesOf(db.edit("INSERT INTO things VALUES (1, 'LINESTRING(-60 60, 60 60)')"))
			if b := got[0].Degrees; !b.holds(0, 73.89) || !b.holds(0, 60.001) || b.holds(0, 74) {
				t.Errorf("an arc that reaches 73.9 N gave %v", b)
			}
			got = placesOf(db.edit("INSERT INTO things VALUES (1, 'LINESTRING(179 10, -179 10)')"))
			if b := got[0].Degrees; !b.holds(180, 10.001) || !b.holds(-180, 10.001) || b.holds(180, 11) {
				t.Errorf("an arc over the antimeridian gave %v", b)
			}
		},
		"reprojection":     testReprojection,
		"a bulk update":    testBulkUpdate,
		"many statements":  testManyStatements,
		"partitions":       testPartitions,
		"editors' rights":  testRights,
		"things gone awry": testEditsStand,
	})
}

// Every point of a box must be within what is announced, and for a box of ordinary size little else.
func testReprojection(t *testing.T, db *testDatabase) {
	db.create("geometry")
	random := rand.New(rand.NewPCG(1, 2))
	for srid, centre := range map[int][2]float64{
		3857: {1.5e6, 6.9e6}, 25832: {5e5, 5.8e6}, 2056: {2.6e6, 1.2e6}, 4269: {-100, 40},
		3413: {0, 0}, 3031: {1e5, 1e5}, 32760: {8.2e5, 8.1e6}, // the poles, and Fiji
	} {
		for _, size := range []float64{0, 10, 1e4, 1e5, 3e5, 1e6} {
			if srid == 4269 {
				size /= 1e5
			}
			x, y := centre[0]-size*random.Float64(), centre[1]-size*random.Float64()
			native := box{x, y, x + size, y + size*random.Float64()}
			got := placesOf(db.edit(fmt.Sprintf("INSERT INTO things VALUES (1, ST_MakeEnvelope(%v, %v, %v, %v, %d))", x, y, native[2], native[3], srid)))
			if len(got) != 1 || got[0].Degrees == nil || (got[0].Native == nil) != (srid == 3857) {
				t.Fatalf("%v in %d gave %+v", native, srid, got)
			}
			if got[0].Native != nil && (*got[0].Native != native || got[0].SRID != srid) {
				t.Fatalf("%v in %d gave %v in %d", native, srid, *got[0].Native, got[0].SRID)
			}
			announced := *got[0].Degrees
			for _, row := range db.Exec(fmt.Sprintf(`SELECT ST_X(p), ST_Y(p) FROM generate_series(0, 301) i, generate_series(0, 1) side,
				LATERAL (VALUES (i / 301.0, side), (side, i / 301.0), (i / 301.0, 0.5)) f(u, v),
				ST_Transform(ST_SetSRID(ST_MakePoint(%v + u * %v::float8, %v + v * %v::float8), %d), 4326) p`, x, size, y, native[3]-y, srid)) {
				lon, _ := strconv.ParseFloat(row[0], 64)
				lat, _ := strconv.ParseFloat(row[1], 64)
				if !announced.holds(lon, lat) && !announced.holds(lon+360, lat) {
					t.Fatalf("%v in %d gave %v, which lacks %v %v", native, srid, announced, lon, lat)
				}
			}
			polar := srid == 3413 || srid == 3031
			if !polar && srid != 4269 && announced[2]-announced[0] > size/5e4+2e-7 {
				t.Errorf("%v in %d gave %v, which is too wide", native, srid, announced)
			}
		}
	}
}

func testBulkUpdate(t *testing.T, db *testDatabase) {
	db.create("geometry(Point, 3395)")
	// Two towns of 20 km, far apart.
	db.Exec(`SELECT setseed(0.5); INSERT INTO things SELECT i, ST_SetSRID(ST_MakePoint(i % 2 * 1e7 + random() * 2e4, i % 2 * -4e6 + random() * 2e4), 3395)
		FROM generate_series(1, 5000) i`)
	messages := db.edit("UPDATE things SET id = id + 1")
	places := placesOf(messages)
	if len(messages) > 11 || len(places) > 256 || len(places) < 32 {
		t.Errorf("%d notifications with %d boxes", len(messages), len(places))
	}
	for _, p := range places {
		if p.Native[2]-p.Native[0] > 5000 || p.Degrees[2]-p.Degrees[0] > 0.05 {
			t.Errorf("%v is too large", p.Native)
		}
	}
	for _, row := range db.Exec("SELECT ST_X(geom), ST_Y(geom) FROM things") {
		x, _ := strconv.ParseFloat(row[0], 64)
		y, _ := strconv.ParseFloat(row[1], 64)
		if !slices.ContainsFunc(places, func(p place) bool { return p.Native.holds(x, y) }) {
			t.Fatalf("no box holds %v", row)
		}
	}
	db.expect("INSERT INTO things SELECT i, 'POINT(0 0)' FROM generate_series(1, 300) i", point(0, 0))
}

func testManyStatements(t *testing.T, db *testDatabase) {
	db.create("geometry(Point, 4326)")
	messages := db.edit(`BEGIN; SELECT set_config('foretile.statements_' || md5('map'), '49997', true);
		DO $$ BEGIN FOR i IN 1..9 LOOP INSERT INTO things VALUES (i, ST_MakePoint(i, 0)); END LOOP; END $$; COMMIT`)
	if len(messages) != 3 || len(placesOf(messages)) != 2 || !messages[2].Everywhere {
		t.Errorf("heard %+v, want two boxes and then everywhere", messages)
	}
	db.expect("DELETE FROM things WHERE id = 1", point(1, 0))
}

func testPartitions(t *testing.T, db *testDatabase) {
	db.Exec(`CREATE TABLE things (id int, geom geometry(Point, 4326)) PARTITION BY LIST (id);
		CREATE TABLE one PARTITION OF things FOR VALUES IN (1); CREATE TABLE two PARTITION OF things FOR VALUES IN (2)`)
	script := Script{Table: "things", Column: "geom", Layer: "map"}
	db.install(script)
	db.expect("INSERT INTO things VALUES (1, 'POINT(1 1)')", point(1, 1))
	db.expect("UPDATE things SET id = 2, geom = 'POINT(2 2)'", point(1, 1), point(2, 2))
	db.expect("DELETE FROM two", point(2, 2))

	db.Exec("CREATE TABLE three PARTITION OF things FOR VALUES IN (3)")
	db.expect("INSERT INTO things VALUES (3, 'POINT(3 3)')", point(3, 3))
	if uncovered, err := db.listener.Uncovered(t.Context()); err != nil || !slices.Equal(uncovered["map"], []string{"public.three"}) {
		t.Errorf("uncovered: %v, %v", uncovered, err)
	}
	db.install(script)
	db.expect("DELETE FROM three", point(3, 3))
	before := db.layers()["map"]
	if db.Exec("DROP TABLE three"); db.layers()["map"] == before {
		t.Error("dropping a partition left the layer's digest as it was")
	}
}

func testRights(t *testing.T, db *testDatabase) {
	db.Exec(`DROP EXTENSION postgis; CREATE SCHEMA "Gis.Tools"; CREATE EXTENSION postgis SCHEMA "Gis.Tools"`)
	db.create(`"Gis.Tools".geometry(Point, 3857)`)
	db.Exec(`INSERT INTO things VALUES (1, 'POINT(0 0)'); CREATE ROLE editor; GRANT UPDATE (id) ON things TO editor;
		REVOKE ALL ON SCHEMA foretile FROM PUBLIC; REVOKE ALL ON ALL FUNCTIONS IN SCHEMA foretile FROM PUBLIC`)
	db.expect("SET ROLE editor; SET search_path = ''; CREATE TEMP TABLE new_rows (); UPDATE public.things SET id = 2; RESET ROLE", point(0, 0))
	if logged := db.Value("SELECT count(notification) FROM foretile.edits"); logged != "2" {
		t.Errorf("%s edits are logged, want 2", logged)
	}

	// Another table's owner uses the functions that are there.
	db.Exec(`CREATE ROLE owner; GRANT USAGE ON SCHEMA foretile, "Gis.Tools" TO owner; GRANT EXECUTE ON FUNCTION foretile.announce TO owner;
		CREATE TABLE public.theirs (geom "Gis.Tools".geometry); ALTER TABLE public.theirs OWNER TO owner; SET ROLE owner`)
	db.Exec(sqlOf(t, Script{Table: "public.theirs", Column: "geom", Layer: "other"}))
	db.expect("INSERT INTO public.theirs VALUES ('SRID=4326;POINT(1 2)')", point(1, 2))
}

func testEditsStand(t *testing.T, db *testDatabase) {
	db.create("geometry(Point, 4326)")
	db.expectEverywhere("ALTER TABLE things RENAME geom TO shape; INSERT INTO things VALUES (1, 'POINT(1 2)')")
	db.install(Script{Table: "things", Column: "shape", Layer: "map"})
	db.expect("UPDATE things SET id = 2", point(1, 2))
	db.expect("DROP TABLE foretile.edits; UPDATE things SET id = 3", point(1, 2))
	db.expectEverywhere("ALTER TABLE things ALTER shape TYPE text; UPDATE things SET id = 4")
	db.expectEverywhere("DROP FUNCTION foretile.send; UPDATE things SET id = 5")
	if id := db.Value("SELECT id FROM things"); id != "5" {
		t.Errorf("the row's id is %s", id)
	}
}
