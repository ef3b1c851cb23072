package trigger

import (
	"fmt"
	"sync"
	"testing"
)

func (db *testDatabase) mark() Mark {
	mark, err := db.listener.Mark(db.t.Context())
	must(db.t, err)
	return mark
}

func (db *testDatabase) replay(since Mark) (messages []message, complete bool) {
	messages = db.during(func() {
		var err error
		complete, err = db.listener.Replay(db.t.Context(), since)
		must(db.t, err)
	})
	return messages, complete
}

func (db *testDatabase) expectReplay(since Mark, want ...box) {
	db.t.Helper()
	messages, complete := db.replay(since)
	if db.expectIn(messages, want...); !complete {
		db.t.Error("the log does not vouch for the time since the mark")
	}
}

func (db *testDatabase) expectGap(since Mark) {
	db.t.Helper()
	if messages, complete := db.replay(since); complete || len(messages) > 0 {
		db.t.Errorf("the log vouches for a time that it lacks, with %+v", messages)
	}
}

func insertAt(x int) string {
	return fmt.Sprintf("INSERT INTO things VALUES (%d, 'POINT(%[1]d 0)');", x)
}

// pruneUpTo deletes the rows up to an id, as the 100,000th edit after it would.
func pruneUpTo(id int) string {
	return fmt.Sprintf(`INSERT INTO foretile.edits (id, xid) VALUES (%d, 0); SELECT foretile.prune();`, 100_000+id)
}

// nextEditPrunes skips the ids of many edits, up to one that prunes.
func nextEditPrunes(round int) string {
	return fmt.Sprintf("SELECT setval('foretile.edits_id_seq', %d);", round*256_000-1)
}

func TestTheLog(t *testing.T) {
	onOneServer(t, map[string]func(*testing.T, *testDatabase){
		"ids commit out of order": func(t *testing.T, db *testDatabase) {
			db.create("geometry(Point, 4326)")
			db.expectReplay(db.mark())
			slow := db.Session()
			slow.Exec("BEGIN;" + insertAt(1))
			db.Exec(insertAt(2))
			mark := db.mark()
			slow.Exec("COMMIT")
			db.Exec(insertAt(3))
			db.expectReplay(mark, point(1, 0), point(3, 0))
			db.expectReplay(db.mark())
		},
		"reconnecting among busy editors": testReconnecting,
		"pruning": func(t *testing.T, db *testDatabase) {
			db.create("geometry(Point, 4326)")
			slow := db.Session()
			db.Exec(insertAt(2))
			slow.Exec("BEGIN;" + insertAt(3))
			db.Exec(insertAt(4))
			mark := db.mark()
			slow.Exec("COMMIT")
			db.Exec(pruneUpTo(2))
			db.expectReplay(mark, point(3, 0))
			later := db.mark()
			db.Exec(pruneUpTo(3)) // the mark's own row stays
			db.expectGap(mark)
			db.expectReplay(later)
			db.Exec(nextEditPrunes(1) + insertAt(5))
			db.expectGap(later)
			if rows := db.Value("SELECT count(*) FROM foretile.edits"); rows != "2" {
				t.Errorf("%s rows are left, want the edit and one for those pruned", rows)
			}
		},
		"editors do not wait for each other or conflict": func(t *testing.T, db *testDatabase) {
			db.create("geometry(Point, 4326)")
			first, second := db.Session(), db.Session()
			for i, level := range []string{"READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"} {
				begin := "BEGIN ISOLATION LEVEL " + level + "; SET statement_timeout = '60s';"
				before := db.Value("SELECT count(*) FROM things")
				first.Exec(begin + nextEditPrunes(3*i+1) + insertAt(1))
				second.Exec(begin + nextEditPrunes(3*i+2) + insertAt(2))
				first.Exec("COMMIT")
				second.Exec(nextEditPrunes(3*i+3) + insertAt(3) + "COMMIT")
				if db.Value("SELECT count(*) - "+before+" FROM things") != "3" || db.Value(fmt.Sprint("SELECT count(*) FROM foretile.edits WHERE id = ", (3*i+3)*256_000)) != "1" {
					t.Errorf("at %s, an edit or its row in the log is missing", level)
				}
			}
		},
		"a restored database": func(t *testing.T, db *testDatabase) {
			db.create("geometry(Point, 4326)")
			db.Exec(insertAt(1))
			mark := db.mark()
			dump, err := db.Client("pg_dump", "--no-owner").Output()
			must(t, err)
			restored := listenTo(t, db.NewDatabase(t))
			if output, err := restored.Psql("\\set ON_ERROR_STOP on\n" + string(dump)); err != nil {
				t.Fatal(output)
			}
			restored.expectGap(mark)
			// Another server's xids may be far ahead.
			restored.Exec("UPDATE foretile.edits SET xid = xid + 1e9")
			mark = restored.mark()
			restored.expect(insertAt(2), point(2, 0))
			restored.expectReplay(mark, point(2, 0))
			restored.Exec("TRUNCATE foretile.edits")
			restored.expectGap(mark)
		},
	})
}

// Each connection takes a mark and hears up to it, as a watcher does. Whatever comes after is lost with it.
func testReconnecting(t *testing.T, db *testDatabase) {
	const editors, each = 4, 150
	db.create("geometry(Point, 4326)")
	mark, heard := db.mark(), map[box]bool{}
	var editing sync.WaitGroup
	defer editing.Wait()
	for editor := range editors {
		session := db.Session()
		editing.Go(func() {
			for i := range each {
				if _, err := session.Try(fmt.Sprintf("%s SELECT pg_sleep(%d / 1000.0)", insertAt(editor*each+i), (editor+i)%4)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for last := false; !last && !t.Failed(); {
		last = db.Value("SELECT count(*) FROM things") == fmt.Sprint(editors*each)
		connected := listenTo(t, db.Postgres)
		if complete, err := connected.listener.Replay(t.Context(), mark); err != nil || !complete {
			t.Fatalf("the log does not vouch for %+v: %v", mark, err)
		}
		mark = connected.mark()
		must(t, connected.listener.Drain(t.Context()))
		connected.listener.Close()
		for _, p := range placesOf(connected.heard) {
			heard[*p.Degrees] = true
		}
	}
	if len(heard) != editors*each {
		t.Errorf("heard of %d edits, want %d", len(heard), editors*each)
	}
}
