package e2e

import (
	"bytes"
	"fmt"
	"image/color"
	"image/png"
	"strings"
	"testing"

	"foretile/internal/stats"
	"foretile/test/rig"
)

func TestPostGISEditsArePurged(t *testing.T) {
	t.Parallel()
	server := rig.StartPostgres(t)

	t.Run("drawn by MapServer, at two proxies", func(t *testing.T) {
		db := server.NewDatabase(t)
		origin := db.StartMapServer()
		db.Exec("INSERT INTO parcels (geom) VALUES (ST_MakeEnvelope(13.4, 52.55, 13.65, 52.65, 4326))")
		postgisInstall(t, db, "--table", "parcels", "--layer", "streets")
		config := fmt.Sprintf("prefetch: {model: none}\nlayers: {streets: {url: %q, metatile: 1}}\nwatch: [{postgres: %q}]", origin.ParcelsTemplate(), db.URL)
		const between = "/streets/10/534/343.png"
		red, white := color.RGBA{255, 0, 0, 255}, color.RGBA{255, 255, 255, 255}
		middle := func(p *rig.Proxy, path string) color.Color {
			picture, err := png.Decode(bytes.NewReader(p.Get(path).Body))
			if err != nil {
				t.Fatal(err)
			}
			return color.RGBAModel.Convert(picture.At(128, 128))
		}
		proxies := []*rig.Proxy{rig.Serve(t, config), rig.Serve(t, config)}
		for _, p := range proxies {
			awaitWatcherHealthy(t, p)
			if middle(p, purgeInside) != red || middle(p, purgeOutside) != white || middle(p, between) != white {
				t.Fatal("the parcel is not drawn in Berlin alone")
			}
		}
		db.Exec("UPDATE parcels SET geom = ST_MakeEnvelope(2.2, 48.75, 2.4, 48.85, 4326)")
		for _, p := range proxies {
			rig.Eventually(t, "the parcel to move", func() bool { return middle(p, purgeInside) == white && middle(p, purgeOutside) == red })
			if got := p.Get(between).Cache(); got != "HIT" {
				t.Errorf("a tile between the old place and the new is a %s", got)
			}
		}
	})

	t.Run("padded for symbols, and only for the entry's layers", func(t *testing.T) {
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		postgisInstall(t, db, "--table", "roads", "--layer", "elsewhere")
		p := rig.Serve(t, purgeConfig(origin)+fmt.Sprintf("watch: [{postgres: %q, layers: [streets]}]", db.URL))
		old := postgisWarm(t, p, origin)
		const west, east = "/streets/10/549/335.png", "/streets/10/551/335.png"
		purgeExpect(t, p, old, west, east)
		fresh := origin.Redraw()
		db.Exec("INSERT INTO roads VALUES ('POINT(13.37 52.6)')") // 8 pixels from its tile's west edge
		awaitDrawing(t, p, fresh, purgeInside)
		purgeExpect(t, p, fresh, west)
		purgeExpect(t, p, old, east, purgeOutside)
		if w := p.Stats().Watchers[0]; w.Skipped != 0 {
			t.Errorf("another proxy's layer counts as bad input: %+v", w)
		}
	})

	t.Run("in a national grid", func(t *testing.T) {
		db, origin := server.NewDatabase(t), rig.StartOrigin(t)
		db.Exec("CREATE TABLE plots (geom geometry(Point, 2056))")
		postgisInstall(t, db, "--table", "plots", "--layer", "streets")
		p := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
layers: {streets: {url: %q, grid: {crs: "EPSG:2056", bbox: [2400000, 1000000, 2912000, 1512000], levels: 5}}}
watch: [{postgres: %q}]`, origin.Template(), db.URL))
		awaitWatcherHealthy(t, p)
		const bern, far = "/streets/4/6/9.png", "/streets/4/9/9.png"
		old := origin.Redraw()
		purgeExpect(t, p, old, bern, far)
		fresh := origin.Redraw()
		db.Exec("INSERT INTO plots VALUES ('POINT(2608000 1208000)')")
		awaitDrawing(t, p, fresh, bern)
		purgeExpect(t, p, old, far)
	})

	t.Run("a burst makes few purges", func(t *testing.T) {
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		p := rig.Serve(t, postgisConfig(origin, db.URL))
		old := postgisWarm(t, p, origin)
		before, fresh := p.Stats().Watchers[0], origin.Redraw()
		// More than a batch holds, in one transaction.
		db.Exec(`SELECT pg_notify('foretile', format('{"version":1,"layer":"streets","boxes":[{"bbox":[%s,52.6,%1$s,52.6]}]}', 13.5 + i * 1e-6))
			FROM generate_series(1, 40000) i`)
		after := awaitWatcher(t, p, "every edit", func(w stats.Watcher) bool { return w.Edits == before.Edits+40000 })
		if purges := after.Purges - before.Purges; purges < 3 || purges > 10 {
			t.Errorf("%d purges", purges)
		}
		purgeExpect(t, p, fresh, purgeInside)
		purgeExpect(t, p, old, purgeOutside)
	})

	t.Run("bad notifications are skipped", func(t *testing.T) {
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		p := rig.Serve(t, postgisConfig(origin, db.URL))
		old := postgisWarm(t, p, origin)
		fresh := origin.Redraw()
		db.Exec(`NOTIFY foretile; NOTIFY foretile, E'junk\nlevel=ERROR'; NOTIFY foretile, '{"version":1,"layer":"streets","boxes":[{"bbox":[1]}]}';
			NOTIFY foretile, '{"version":1,"layer":"absent","everywhere":true}';` + postgisInBerlin)
		awaitDrawing(t, p, fresh, purgeInside)
		purgeExpect(t, p, old, purgeOutside)
		awaitWatcher(t, p, "four to be skipped", func(w stats.Watcher) bool { return w.Skipped == 4 && w.Healthy })
		rig.Eventually(t, "the log to name them", func() bool { return strings.Contains(p.Log(), "junk") && strings.Contains(p.Log(), "absent") })
		if strings.Contains(p.Log(), "\nlevel=ERROR") {
			t.Error("a notification has written a line of the log")
		}
	})

	t.Run("a table that is replaced", func(t *testing.T) {
		db, origin := postgisRoads(t, server), rig.StartOrigin(t)
		p := rig.Serve(t, postgisConfig(origin, db.URL))
		postgisWarm(t, p, origin)
		db.Exec("DROP TABLE roads; CREATE TABLE roads (geom geometry(Geometry, 4326));" + postgisInParis)
		awaitWatcherCause(t, p, "foretile trigger")
		fresh := origin.Redraw()
		postgisInstall(t, db, "--table", "roads", "--layer", "streets")
		awaitWatcherHealthy(t, p)
		purgeExpect(t, p, fresh, purgeInside, purgeOutside)
	})
}

func TestTriggerRefusesWrongUsage(t *testing.T) {
	t.Parallel()
	for want, flags := range map[string][]string{
		"--table and --layer": {"--table", "roads"},
		"name of the column":  {"--table", "roads", "--layer", "streets", "--column", ""},
		"name of the table":   {"--table", "\xff", "--layer", "streets"},
		"one line":            {"--table", "roads", "--layer", "a\nb"},
	} {
		if result := rig.Run(t, append([]string{"trigger"}, flags...)...); result.Code != 2 || result.Stdout != "" || !strings.Contains(result.Stderr, want) {
			t.Errorf("%q gave %+v", flags, result)
		}
	}
}
