package e2e

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
)

func expiryConfig(origin *rig.Origin, dir, more string) string {
	return purgeConfig(origin) + fmt.Sprintf("watch:\n  - {directory: %q, %s}\n", dir, more)
}

func expiryAppend(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	list, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err == nil {
		defer list.Close()
		_, err = list.WriteString(text)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestExpiryLinesHoldThroughKill(t *testing.T) {
	t.Parallel()
	for _, tier := range []string{"disk", "redis"} {
		t.Run(tier, func(t *testing.T) {
			t.Parallel()
			origin, dir, place := rig.StartOrigin(t), filepath.Join(t.TempDir(), "expire"), t.TempDir()
			if tier == "redis" {
				place = rig.StartRedis(t).URL
			}
			p := rig.Serve(t, expiryConfig(origin, dir, "layers: [streets]"), "--"+tier, place)
			awaitWatcherCause(t, p, "does not exist")
			name := func(i int) string { return fmt.Sprintf("14/%d/50", i) }
			path := func(i int) string { return "/streets/" + name(i) + ".png" }
			const listed = 6
			for i := range listed + 1 {
				purgeExpect(t, p, 0, path(i))
			}
			purgeAwaitTiles(t, p, tier, listed+1)
			origin.Redraw()

			list := filepath.Join(dir, "expire.list")
			for i := 0; i < listed; i += 2 {
				before := p.Stats().Purge.Purges
				expiryAppend(t, list, name(i)+"\nnot a tile\n"+name(i + 1)[:5])
				if i > 0 { // the first kill comes before the poll, and the others as the purge is being recorded
					rig.Eventually(t, "a purge", func() bool { return p.Stats().Purge.Purges > before })
				}
				p.Kill()
				expiryAppend(t, list, name(i + 1)[5:]+"\n")
				p.Start()
				awaitWatcherHealthy(t, p)
			}
			for i := range listed {
				purgeExpect(t, p, 1, path(i))
			}
			purgeExpect(t, p, 0, path(listed))

			p.Stop()
			expiryAppend(t, list, "14/6\n")
			p.Start()
			awaitWatcherHealthy(t, p)
			if w := p.Stats().Watchers[0]; w.Edits != 0 || w.Skipped != 1 {
				t.Errorf("after a restart with one new line, which is malformed: %+v", w)
			}
			rig.Eventually(t, "the line to be logged", func() bool { return strings.Contains(p.Log(), "expire.list line=10") })
		})
	}
}

func TestExpiryReachesALayerThatWasMissing(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t), t.TempDir()
	without := expiryConfig(origin, dir, "layers: [roads, streets]")
	with := strings.Replace(without, "layers:\n", fmt.Sprintf("layers:\n  roads: {url: %q}\n", origin.Template()), 1)
	p := rig.Serve(t, with, "--disk", t.TempDir())
	const road = "/roads/10/550/335.png"
	purgeExpect(t, p, 0, road, purgeInside, purgeOutside)
	origin.Redraw()

	p.SetConfig(without)
	p.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the layer to go", func() bool { return p.Get(road).Status == http.StatusNotFound })
	expiryAppend(t, filepath.Join(dir, "list"), "10/550/335\n")
	awaitWatcherCause(t, p, `no layer "roads"`)
	purgeExpectOutcome(t, p)

	p.SetConfig(with)
	p.Signal(syscall.SIGHUP)
	awaitWatcherHealthy(t, p)
	purgeExpect(t, p, 1, road)
}

const expiryStyle = `
local places = osm2pgsql.define_node_table('places', {{column = 'geom', type = 'point'}})
function osm2pgsql.process_node(object) places:insert({geom = object:as_point()}) end
`

func TestExpiryFollowsOsm2pgsql(t *testing.T) {
	t.Parallel()
	program := rig.Program(t, "osm2pgsql", "osm2pgsql")
	db, origin, dir := rig.StartPostgres(t), rig.StartOrigin(t), t.TempDir()
	style := rig.TempFile(t, "style.lua", expiryStyle)
	type place struct{ lon, lat float64 }
	berlin, paris, rome := place{13.41, 52.52}, place{2.35, 48.85}, place{12.49, 41.89}
	load := func(version int, at place, flags ...string) {
		t.Helper()
		data := rig.TempFile(t, "data.opl", fmt.Sprintf("n1 v%d dV Tamenity=cafe x%v y%v\n", version, at.lon, at.lat))
		cmd := exec.Command(program, append(flags, "--slim", "--cache", "0", "-O", "flex", "-S", style, "-d", db.URL, data)...)
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	move := func(version int, to place) {
		t.Helper()
		load(version, to, "--append", "--expire-tiles", "14", "--expire-output", filepath.Join(dir, "dirty_tiles"))
	}
	tileAt := func(z int, at place) string {
		side := math.Exp2(float64(z))
		return fmt.Sprintf("/streets/%d/%d/%d.png", z, int((at.lon/360+0.5)*side), int((0.5-math.Asinh(math.Tan(at.lat*math.Pi/180))/(2*math.Pi))*side))
	}
	load(1, berlin)
	p := rig.Serve(t, expiryConfig(origin, dir, "layers: [streets], soft: true, rewarm: 10"), "--disk", t.TempDir())
	purgeExpect(t, p, 0, tileAt(17, berlin), tileAt(9, paris), tileAt(14, rome))

	origin.Redraw()
	move(2, paris)
	rig.Eventually(t, "both places to be rewarmed", func() bool { return p.Stats().Purge.Rewarmed == 2 })
	purgeExpect(t, p, 1, tileAt(17, berlin), tileAt(9, paris))
	purgeExpect(t, p, 0, tileAt(14, rome))

	origin.Redraw()
	move(3, rome)
	awaitDrawing(t, p, 2, tileAt(14, rome))
	awaitDrawing(t, p, 2, tileAt(9, paris))
	if answer := p.Get(tileAt(17, berlin)); answer.Cache() != "HIT" || p.Stats().Watchers[0].Skipped > 0 {
		t.Errorf("Berlin is a %s, and the watcher is %+v", answer.Cache(), p.Stats().Watchers[0])
	}
	purgeExpect(t, p, 1, tileAt(17, berlin))
}
