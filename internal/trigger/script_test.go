package trigger

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func quoted(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func TestInstalling(t *testing.T) {
	onOneServer(t, map[string]func(*testing.T, *testDatabase){
		"names stay text": func(t *testing.T, db *testDatabase) {
			for _, name := range []string{
				`it's "odd"; --`, `$$ $foretile$ $schema$ $function$ $1`, `back\slash\`, "a.b", "MixedCase", `:HOST :'USER' %s %I @postgis@`,
				"two\n\\echo lines", "Straße 地図 🗺", "select", "r", "{{.Layer}}",
			} {
				db.Exec("CREATE TABLE " + quoted(name) + " (" + quoted(name) + " geometry)")
				layer := strings.ReplaceAll(name, "\n", " ")
				db.install(Script{Table: name, Column: name, Layer: layer})
				got := db.edit("INSERT INTO " + quoted(name) + " VALUES ('SRID=4326;POINT(1 2)')")
				if db.expectIn(got, point(1, 2)); len(got) != 1 || got[0].Layer != layer || db.layers()[layer] == "" {
					t.Errorf("%q: heard %+v, and the layers are %q", name, got, db.layers())
				}
			}
		},
		"spellings of a table": func(t *testing.T, db *testDatabase) {
			db.Exec(`CREATE SCHEMA "My Data"; CREATE TABLE "My Data"."Roads" (geom geometry); CREATE TABLE rivers (geom geometry)`)
			for table, want := range map[string]string{
				"My Data.Roads": `"My Data"."Roads"`, `"My Data"."Roads"`: `"My Data"."Roads"`, "RIVERS": "rivers", "Public.Rivers": "rivers",
			} {
				db.install(Script{Table: table, Column: "GEOM", Layer: table})
				got := db.edit("INSERT INTO " + want + " VALUES ('SRID=4326;POINT(1 2)')")
				if !slices.ContainsFunc(got, func(m message) bool { return m.Layer == table }) {
					t.Errorf("%s did not mean %s", table, want)
				}
			}
		},
		"mistakes": func(t *testing.T, db *testDatabase) {
			db.Exec(`CREATE TABLE roads (name text, way geometry); CREATE VIEW v AS SELECT * FROM roads; CREATE TABLE "public.roads" ()`)
			for script, want := range map[Script]string{
				{Table: "rods", Column: "way"}:         "there is no table rods",
				{Table: `a"b.c.d.e f`, Column: "way"}:  "there is no table",
				{Table: "a.b.c", Column: "way"}:        "there is no table",
				{Table: "public.roads", Column: "way"}: "more than one table",
				{Table: "roads", Column: "geom"}:       "--column: way",
				{Table: "roads", Column: "name"}:       "no geometry or geography column name",
				{Table: "v", Column: "way"}:            "name the tables that it reads",
			} {
				script.Layer = "map"
				if output, err := db.Psql("\\set ON_ERROR_STOP on\n" + sqlOf(t, script)); err == nil || !strings.Contains(output, want) {
					t.Errorf("%+v gave %v: %s", script, err, output)
				}
			}
			if db.Value("SELECT to_regnamespace('foretile') IS NULL") != "t" {
				t.Error("a script that failed left something behind")
			}
		},
		"a log that is not published": func(t *testing.T, db *testDatabase) {
			db.Exec("CREATE PUBLICATION everything FOR ALL TABLES")
			db.create("geometry(Point, 4326)")
			if db.Value("SELECT count(*) FROM pg_publication_tables WHERE schemaname = 'foretile'") != "0" {
				t.Error("subscribers are sent a table that they lack")
			}
			mark := db.mark()
			db.Exec(insertAt(1))
			db.expectReplay(mark, point(1, 0))
		},
		"by ordinary roles":            testOrdinaryRoles,
		"changes that fire no trigger": testDigest,
		"twice, several and removed": func(t *testing.T, db *testDatabase) {
			db.create("geometry(Point, 4326)")
			db.Exec("CREATE TABLE others (LIKE things); ALTER TABLE others ADD label geometry(Point, 4326)")
			long := strings.Repeat(`"`, maxName)
			scripts := []Script{{"things", "geom", long, false}, {"others", "geom", "map", false}, {"others", "label", "map", false}}
			for _, script := range scripts {
				db.install(script)
			}
			before := db.layers()
			for _, script := range scripts {
				db.install(script)
			}
			if after := db.layers(); len(after) != 2 || !maps.Equal(before, after) {
				t.Errorf("running the scripts again changed %v to %v", before, after)
			}
			db.expect("INSERT INTO things VALUES (1, 'POINT(1 2)')", point(1, 2), point(1, 2))
			db.expect("INSERT INTO others VALUES (1, 'POINT(1 2)', 'POINT(3 4)')", point(1, 2), point(3, 4))

			db.install(Script{"things", "geom", long, true})
			db.install(Script{"others", "geom", "map", true})
			db.expect("DELETE FROM others; DELETE FROM things", point(1, 2))
			before = db.layers()
			if db.Exec("ALTER TABLE things DISABLE TRIGGER USER; ALTER TABLE things ENABLE TRIGGER USER"); maps.Equal(before, db.layers()) {
				t.Error("a time without triggers left no trace")
			}
			db.expect("DROP SCHEMA foretile CASCADE; INSERT INTO things VALUES (1, 'POINT(1 2)')")
		},
	})
}

func testOrdinaryRoles(t *testing.T, db *testDatabase) {
	db.Exec(`CREATE ROLE ann; CREATE ROLE bob; CREATE ROLE team ROLE ann, bob;
		CREATE TABLE ann (geom geometry(Point, 4326)); ALTER TABLE ann OWNER TO ann;
		CREATE TABLE bob (LIKE ann); ALTER TABLE bob OWNER TO bob`)
	// Each step installs a table's trigger as a role. psql must say just what is wanted.
	run := func(role, table, want string) {
		t.Helper()
		output, _ := db.Psql("SET ROLE " + role + ";" + sqlOf(t, Script{Table: table, Column: "geom", Layer: table}))
		first, _, _ := strings.Cut(output, "\n")
		if !strings.Contains(first, want) || want == "" && output != "" || strings.Count(output, "ERROR") > strings.Count(want, "ERROR") {
			t.Fatalf("for %s as %s, psql said %.300q, want %q", table, role, output, want)
		}
	}
	expectOwner := func(want string) {
		t.Helper()
		owners := db.Value(`SELECT string_agg(DISTINCT proowner::regrole::text, ' ') FROM pg_proc WHERE pronamespace = 'foretile'::regnamespace`)
		if owners != want {
			t.Errorf("the functions belong to %s, want %s", owners, want)
		}
	}
	const editBoth = "INSERT INTO ann VALUES ('POINT(1 2)'); INSERT INTO bob VALUES ('POINT(3 4)')"

	run("ann", "ann", "ERROR:  role ann may not create the schema")
	db.Exec("CREATE SCHEMA foretile AUTHORIZATION ann")
	if output, _ := db.Psql("SET ROLE bob;" + sqlOf(t, Script{Table: "bob", Column: "geom", Layer: "bob"})); !strings.Contains(output, "Run this as that role") {
		t.Errorf("with another's empty schema, psql said %.300q", output)
	}
	run("postgres", "ann", "")
	expectOwner("ann") // who could otherwise have a superuser's function call one of hers
	run("ann", "ann", "")
	run("bob", "bob", "role ann owns the schema foretile")
	db.expect(editBoth, point(1, 2), point(3, 4))

	db.Exec("DROP SCHEMA foretile CASCADE; CREATE SCHEMA foretile AUTHORIZATION team")
	run("ann", "ann", "role team owns the schema foretile")
	run("bob", "bob", "role team owns the schema foretile")
	expectOwner("team")
	db.expect(editBoth, point(1, 2), point(3, 4))

	db.Exec("DROP SCHEMA foretile CASCADE; GRANT SELECT ON ann TO bob")
	run("postgres", "ann", "")
	run("bob", "bob", "")
	if output, err := db.Client("pg_dump", "--role=bob").CombinedOutput(); err != nil {
		t.Errorf("a role that can read every other table cannot dump the database: %s", output[max(len(output)-300, 0):])
	}
}

func testDigest(t *testing.T, db *testDatabase) {
	db.Exec(`CREATE TABLE things (id int, geom geometry(Point, 4326)) PARTITION BY LIST (id);
		CREATE TABLE one PARTITION OF things FOR VALUES IN (1); CREATE TABLE two (LIKE things); CREATE SCHEMA backup;
		CREATE TABLE live (LIKE things); CREATE TABLE staged (LIKE things)`)
	for _, table := range []string{"things", "live", "staged"} {
		db.install(Script{Table: table, Column: "geom", Layer: "map"})
	}
	for _, step := range []struct {
		sql     string
		changes bool
	}{
		{"INSERT INTO things VALUES (1, 'POINT(1 2)'); INSERT INTO live TABLE things; CREATE INDEX ON live USING gist (geom)", false},
		{"VACUUM (FULL, ANALYZE, FREEZE) things, live, pg_trigger", false},
		{"GRANT SELECT ON live TO PUBLIC", false},
		{"ALTER TABLE things ATTACH PARTITION two FOR VALUES IN (2)", true},
		{"ALTER TABLE things DETACH PARTITION one", true},
		{"ALTER TABLE live ALTER geom TYPE geometry(Point, 4326) USING ST_Translate(geom, 1, 1)", true},
		{"ALTER TABLE live ADD colour text DEFAULT 'red'", true},
		{"ALTER TABLE live RENAME TO x; ALTER TABLE staged RENAME TO live; ALTER TABLE x RENAME TO staged", true},
		{"ALTER TABLE live SET SCHEMA backup", true},
	} {
		before := db.layers()["map"]
		db.Exec(step.sql)
		if changed := db.layers()["map"] != before; changed != step.changes {
			t.Errorf("after %s, the digest has changed: %v", step.sql, changed)
		}
	}
}
