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
