package trigger

import (
	"encoding/json"
	"strings"
	"testing"

	"foretile/test/rig"
)

func init() { longestSilence = rig.Patience }

type box [4]float64

func (b box) holds(x, y float64) bool { return b[0] <= x && x <= b[2] && b[1] <= y && y <= b[3] }

type place struct {
	Degrees *box `json:"bbox"`
	SRID    int
	Native  *box `json:"native_bbox"`
}

type message struct {
	Version    int
	Layer      string
	Everywhere bool
	Boxes      []place
}

// testDatabase has a listener, and keeps what it hears.
type testDatabase struct {
	*rig.Postgres
	t        *testing.T
	listener *Listener
	heard    []message
}

// onOneServer runs each case in a database of its own.
func onOneServer(t *testing.T, cases map[string]func(*testing.T, *testDatabase)) {
	t.Parallel()
	server := rig.StartPostgres(t)
	for name, run := range cases {
		t.Run(name, func(t *testing.T) { run(t, listenTo(t, server.NewDatabase(t))) })
	}
}

func listenTo(t *testing.T, postgres *rig.Postgres) *testDatabase {
	db := &testDatabase{Postgres: postgres, t: t}
	database, err := Parse(db.URL)
	must(t, err)
	db.listener, err = database.Listen(t.Context(), func(text []byte) {
		var m message
		if err := json.Unmarshal(text, &m); err != nil || m.Version != 1 {
			t.Errorf("heard %s: %v", text, err)
		}
		db.heard = append(db.heard, m)
	})
	must(t, err)
	t.Cleanup(db.listener.Close)
	return db
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sqlOf(t *testing.T, s Script) string {
	var text strings.Builder
	must(t, s.Check())
	must(t, s.Write(&text))
	return text.String()
}

// install pipes a script to psql, which must have nothing to say.
func (db *testDatabase) install(s Script) {
	db.t.Helper()
	if output, err := db.Psql(sqlOf(db.t, s)); err != nil || output != "" {
		db.t.Fatalf("installing %+v: %v\n%s", s, err, output)
	}
}

// create makes the table things, which announces its edits to the layer map.
func (db *testDatabase) create(geometryType string) {
	db.t.Helper()
	db.Exec("CREATE TABLE things (id int, geom " + geometryType + ")")
	db.install(Script{Table: "things", Column: "geom", Layer: "map"})
}

// during returns what is heard of some work.
func (db *testDatabase) during(work func()) []message {
	db.t.Helper()
	must(db.t, db.listener.Drain(db.t.Context()))
	db.heard = nil
	work()
	must(db.t, db.listener.Drain(db.t.Context()))
	return db.heard
}

func (db *testDatabase) edit(sql string) []message {
	db.t.Helper()
	return db.during(func() { db.Exec(sql) })
}

func (db *testDatabase) layers() map[string]string {
	layers, err := db.listener.Layers(db.t.Context())
	must(db.t, err)
	return layers
}

func placesOf(messages []message) (all []place) {
	for _, m := range messages {
		all = append(all, m.Boxes...)
	}
	return all
}

// expect requires that an edit announces just these boxes in degrees.
func (db *testDatabase) expect(sql string, want ...box) {
	db.t.Helper()
	db.expectIn(db.edit(sql), want...)
}

func (db *testDatabase) expectIn(messages []message, want ...box) {
	db.t.Helper()
	counts := map[box]int{}
	for _, b := range want {
		counts[b]++
	}
	right := len(placesOf(messages)) == len(want)
	for _, p := range placesOf(messages) {
		right = right && p.Degrees != nil && counts[*p.Degrees] > 0
		if right {
			counts[*p.Degrees]--
		}
	}
	for _, m := range messages {
		right = right && !m.Everywhere
	}
	if !right {
		got, _ := json.Marshal(messages)
		db.t.Errorf("heard %.1000s, want %v", got, want)
	}
}

func (db *testDatabase) expectEverywhere(sql string) {
	db.t.Helper()
	if got := db.edit(sql); len(got) != 1 || !got[0].Everywhere {
		db.t.Errorf("%s announced %+v, want everywhere", sql, got)
	}
}

func point(x, y float64) box { return box{x, y, x, y} }
