package e2e

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"foretile/internal/stats"
	"foretile/test/rig"
)

func TestPostGISEditsAreNotMissed(t *testing.T) {
	t.Parallel()
	server := rig.StartPostgres(t)

	for name, fail := range map[string]func(*rig.Relay){"cut off": (*rig.Relay).Cut, "silently cut off": (*rig.Relay).BlackHole} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, origin := postgisRoads(t, server), rig.StartOrigin(t)
			address, relay := postgisReader(t, db)
			db.Exec(postgisInParis)
			// This edit begins before the watcher's position, and commits after it.
			db.Exec("BEGIN;" + postgisInBerlin)
			db.Session().Exec(postgisInParis)
			p := rig.Serve(t, postgisConfig(origin, address))
			old := postgisWarm(t, p, origin)
			fail(relay)
			fresh := origin.Redraw()
			db.Exec("COMMIT")
			awaitWatcherCause(t, p, "")
			purgeExpect(t, p, old, purgeInside)
			relay.Mend()
			if w := awaitWatcherHealthy(t, p); w.Gaps != 1 {
				t.Errorf("%d gaps, want only that of the first connection", w.Gaps)
			}
			purgeExpect(t, p, fresh, purgeInside)
			purgeExpect(t, p, old, purgeOutside)
			postgisKeepsSecret(t, p, rig.PostgresPassword)
		})
	}

	t.Run("stopped, and killed", func(t *testing.T) {
		t.Parallel()
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		config := strings.Replace(postgisConfig(origin, db.URL), "cache: {", fmt.Sprintf("cache: {disk: {path: %q, size: 64MiB}, ", t.TempDir()), 1)
		p := rig.Serve(t, config)
		old := postgisWarm(t, p, origin)
		purgeAwaitTiles(t, p, "disk", 2)
		for _, end := range []func(){func() { p.Stop() }, p.Kill} {
			end()
			fresh := origin.Redraw()
			db.Exec(postgisInBerlin)
			p.Start()
			if w := awaitWatcherHealthy(t, p); w.Gaps != 0 {
				t.Errorf("%d gaps", w.Gaps)
			}
			purgeExpect(t, p, fresh, purgeInside)
			purgeExpect(t, p, old, purgeOutside)
			purgeAwaitTiles(t, p, "disk", 1)
		}
	})

	for name, sql := range map[string]string{
		"the log is pruned":      "SELECT setval('foretile.edits_id_seq', 255999);" + postgisInBerlin,
		"the log cannot be read": "REVOKE SELECT ON foretile.edits FROM PUBLIC;" + postgisInBerlin,
		"the trigger was off":    "ALTER TABLE roads DISABLE TRIGGER USER;" + postgisInBerlin + "ALTER TABLE roads ENABLE TRIGGER USER",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, origin := postgisRoads(t, server), rig.StartOrigin(t)
			address, relay := postgisReader(t, db)
			p := rig.Serve(t, postgisConfig(origin, address))
			postgisWarm(t, p, origin)
			relay.Cut()
			awaitWatcherCause(t, p, "")
			fresh := origin.Redraw()
			db.Exec(sql)
			relay.Mend()
			if w := awaitWatcherHealthy(t, p); w.Gaps != 2 {
				t.Errorf("%d gaps, want one more than that of the first connection", w.Gaps)
			}
			purgeExpect(t, p, fresh, purgeInside, purgeOutside)
		})
	}

	t.Run("the layer was missing", func(t *testing.T) {
		t.Parallel()
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		with := postgisConfig(origin, db.URL)
		p := rig.Serve(t, with, "--disk", t.TempDir())
		postgisWarm(t, p, origin)
		purgeAwaitTiles(t, p, "disk", 2)
		p.Stop()
		p.SetConfig(strings.Replace(with, "streets:", "others:", 1))
		p.Start()
		fresh := origin.Redraw()
		db.Exec(postgisInBerlin)
		awaitWatcher(t, p, "the edit to be skipped", func(w stats.Watcher) bool { return w.Healthy && w.Skipped > 0 })
		p.SetConfig(with)
		p.Signal(syscall.SIGHUP)
		awaitWatcher(t, p, "the layer to be refreshed", func(w stats.Watcher) bool { return w.Purges > 0 })
		purgeExpect(t, p, fresh, purgeInside)
	})

	t.Run("a pooler", func(t *testing.T) {
		t.Parallel()
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		awaitWatcherHealthy(t, rig.Serve(t, postgisConfig(origin, db.StartPooler("session"))))
		awaitWatcherCause(t, rig.Serve(t, postgisConfig(origin, db.StartPooler("transaction"))), "pooler in transaction mode")
	})

	t.Run("a wrong address", func(t *testing.T) {
		t.Parallel()
		for cause, password := range map[string]string{"password authentication failed": "wr0ng-s3cr3t", "malformed": "12/wr0ng-s3cr3t"} {
			p := rig.Serve(t, postgisConfig(rig.StartOrigin(t), strings.Replace(server.URL, rig.PostgresPassword, password, 1)))
			awaitWatcherCause(t, p, cause)
			postgisKeepsSecret(t, p, "s3cr3t")
		}
	})
}

func TestPostGISCrashAndStandby(t *testing.T) {
	t.Parallel()
	db, origin := postgisRoads(t, rig.StartPostgres(t)), rig.StartOrigin(t)
	address, relay := postgisReader(t, db)
	p := rig.Serve(t, postgisConfig(origin, address))
	old := postgisWarm(t, p, origin)
	relay.Cut()
	awaitWatcherCause(t, p, "")
	db.Restart()
	fresh := origin.Redraw()
	db.Exec(postgisInBerlin)
	relay.Mend()
	awaitWatcherHealthy(t, p)
	purgeExpect(t, p, fresh, purgeInside)
	purgeExpect(t, p, old, purgeOutside)

	awaitWatcherCause(t, rig.Serve(t, postgisConfig(origin, db.StartStandby().URL)), "connect to the primary")
}
