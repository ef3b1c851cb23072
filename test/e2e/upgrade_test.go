package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"foretile/test/rig"
)

// upgradeStores is a disk and a Redis, and a proxy that starts as the release, to fill them.
type upgradeStores struct {
	*rig.Proxy
	t                        *testing.T
	scene                    *upgradeScene
	config, configPath, disk string
	redis                    *rig.Redis
}

func upgradeFill(t *testing.T, verb, config string) *upgradeStores {
	t.Helper()
	release := rig.Release(t)
	s := &upgradeStores{t: t, scene: newUpgradeScene(t, config), configPath: rig.TempFile(t, "foretile.yaml", ""), disk: t.TempDir(), redis: rig.StartRedis(t)}
	s.config = s.scene.expand(config) + "\nprefetch: {model: none}\n"
	s.configure(s.diskSetting(s.disk), s.redisSetting())
	s.Proxy = release.StartProxy(t, verb, "--config", s.configPath)
	upgradeAwaitDiscovery(t, s.Proxy, s.config, 0)
	return s
}

func (s *upgradeStores) diskSetting(dir string) string { return fmt.Sprintf("disk: {path: %q}", dir) }

// A slow answer from Redis would be a miss.
func (s *upgradeStores) redisSetting() string {
	return fmt.Sprintf("redis: {timeout: 30s, nodes: [%q]}", s.redis.URL)
}

func (s *upgradeStores) configure(tiers ...string) {
	if err := os.WriteFile(s.configPath, []byte(s.config+"cache: {"+strings.Join(tiers, ", ")+"}"), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

// upgrade stops the release, and calls check for each way in which the current build may find the stores.
func (s *upgradeStores) upgrade(check func(stage string, originUp bool)) {
	s.t.Helper()
	rig.Eventually(s.t, "the tiles to be written", func() bool {
		fetched := s.Tier("memory").Writes
		return s.Tier("disk").Writes >= fetched && s.Tier("redis").Writes >= fetched
	})
	layers := upgradeLayers(s.t, s.Proxy)
	if code := s.Stop(); code != 0 {
		s.t.Fatalf("the release exited with %d", code)
	}
	s.Build = rig.Current(s.t)
	stage := func(name, tier string, originUp bool) {
		s.configure(tier)
		logged := len(s.Log())
		s.Start()
		if tier == s.redisSetting() { // only a disk keeps documents and popularity
			upgradeAwaitDiscovery(s.t, s.Proxy, s.config, logged)
		} else {
			rig.Eventually(s.t, "the popular tiles to return to memory", func() bool { return s.Tier("memory").Tiles > 0 })
		}
		upgradeCompare(s.t, name+": /api/layers", layers, upgradeLayers(s.t, s.Proxy))
		check(name, originUp)
		s.Kill()
	}
	spare := s.t.TempDir() // since a check may fetch what was purged
	if err := os.CopyFS(spare, os.DirFS(s.disk)); err != nil {
		s.t.Fatal(err)
	}
	stage("from the disk", s.diskSetting(s.disk), true)
	stage("from Redis", s.redisSetting(), true)
	s.scene.stopOrigins()
	stage("from the disk, with the origin down", s.diskSetting(spare), false)
}

var upgradeTier = regexp.MustCompile(`detail=(memory|disk|redis)`)

// ask sends a line of upgradeCases, and describes the answer without the tier that gave it.
func (s *upgradeStores) ask(line string) string {
	s.t.Helper()
	return upgradeTier.ReplaceAllString(upgradeDescribe(upgradeSend(s.t, s.URL, s.scene.expand(line))), "detail=TIER")
}

// store sends requests, and returns the hits that those for tiles then get.
func (s *upgradeStores) store(lines ...string) (hits []upgradeStep) {
	s.t.Helper()
	for _, line := range lines {
		s.ask(line)
		if answer := s.ask(line); strings.Contains(answer, "X-Cache: HIT") && strings.Contains(answer, "detail=TIER") {
			hits = append(hits, upgradeStep{line, answer})
		}
	}
	return hits
}

// storeAll is store for requests that must all be for tiles.
func (s *upgradeStores) storeAll(lines ...string) []upgradeStep {
	s.t.Helper()
	hits := s.store(lines...)
	if len(hits) != len(lines) {
		s.t.Fatalf("the release stored only %d of %q", len(hits), lines)
	}
	return hits
}

func (s *upgradeStores) wantHits(stage string, hits []upgradeStep) {
	s.t.Helper()
	for _, hit := range hits {
		upgradeCompare(s.t, stage+": "+hit.title, hit.text, s.ask(hit.title))
	}
	if fetches := upgradeFetches(s.Proxy); fetches != 0 {
		s.t.Errorf("%s: %d tiles were fetched", stage, fetches)
	}
}

func upgradeFetches(proxy *rig.Proxy) (fetches int) {
	for _, origin := range proxy.Stats().Origins {
		fetches += int(origin.Fetches)
	}
	return fetches
}

func TestUpgradeKeepsTiles(t *testing.T) {
	t.Parallel()
	rig.Release(t)
	// A case spends most of its time waiting for a proxy to start or stop, so more run at once than t.Parallel allows.
	var cases errgroup.Group
	cases.SetLimit(5)
	defer func() { _ = cases.Wait() }() // t has the failures
	for _, c := range upgradeCases {
		if strings.Contains(c.config, "$SILENT") {
			continue
		}
		run := func(t *testing.T) {
			stores := upgradeFill(t, "serve", c.config)
			hits := stores.store(c.lines()...)
			if len(hits) == 0 {
				t.Fatal("the release stored no tile")
			}
			t.Logf("%d of %d requests are for stored tiles", len(hits), len(c.lines()))
			stores.upgrade(func(stage string, _ bool) { stores.wantHits(stage, hits) })
		}
		cases.Go(func() error { t.Run(c.name, run); return nil })
	}
}

func TestUpgradeKeepsTheDemosTiles(t *testing.T) {
	t.Parallel()
	stores := upgradeFill(t, "demo", "")
	hits := stores.storeAll("/world/0/0/0.png", "/3/4/2.png")
	stores.upgrade(func(stage string, _ bool) { stores.wantHits(stage, hits) })
}

func TestUpgradeKeepsPurges(t *testing.T) {
	t.Parallel()
	stores := upgradeFill(t, "serve", `
origin: $GEO/geoserver
layers: {streets: {url: "$TILES/streets/{z}/{x}/{y}{r}.png", params: [time]}}`)
	// Each area lies in one tile of level 5, and in one of level 3 of the geographic grid.
	purges := []struct {
		x, y, column, row int
		soft              bool
		area              string
	}{
		{17, 10, 8, 1, false, `"bbox": [13.3, 52.4, 13.5, 52.6]`},
		{9, 12, 4, 2, true, `"bbox": [-74.1, 40.6, -73.9, 40.8], "zoom": "3-5"`},
		{28, 12, 14, 2, false, `"geojson": {"type": "Polygon", "coordinates": [[[139, 35], [140, 35], [140, 36], [139, 35]]]}`},
		{29, 19, 14, 5, true, `"geojson": {"type": "Point", "coordinates": [151.2, -33.9]}`},
		{12, 18, 6, 5, false, `"tiles": ["10/389/578"]`},
		{19, 16, 9, 4, true, `"tiles": ["10/616/515"]`},
	}
	spellings := func(x, y, column, row int) []string {
		const world = 2 * 20037508.342789244
		left, top := world*(float64(x)/32-0.5), world*(0.5-float64(y)/32)
		return []string{
			fmt.Sprintf("/streets/5/%d/%d.png", x, y),
			fmt.Sprintf("/streets/5/%d/%d@2x.png?time=2020", x, y),
			fmt.Sprintf("/topp:roads/5/%d/%d.png", x, y),
			fmt.Sprintf("/atlas/5/%d/%d.png", x, y), // topp:roads is a member
			fmt.Sprintf("$GWC/wmts/rest/topp:roads/night/EPSG:4326/EPSG:4326:3/%d/%d?format=image/png", row, column),
			fmt.Sprintf("/geoserver/wms?$GETMAP&LAYERS=topp:mines,topp:roads&VERSION=1.1.1&SRS=EPSG:3857&BBOX=%f,%f,%f,%f", left, top-world/32, left+world/32, top),
		}
	}
	// One is outside every area, one of another layer and one outside a purge's levels.
	kept := stores.storeAll(append(spellings(5, 5, 2, 0), "/topp:mines/5/17/10.png", "/streets/6/18/24.png")...)
	for _, purge := range purges {
		stores.storeAll(spellings(purge.x, purge.y, purge.column, purge.row)...)
	}
	stores.storeAll("/streets/4/8/5.png")
	var changes []string
	for _, layer := range []string{"streets", "topp:roads"} {
		changes = append(changes, "/"+layer+"/changes", "/"+layer+"/changes?since=0")
		for _, purge := range purges {
			var done struct{ Version int64 }
			upgradeCall(t, stores.Proxy, "POST", "/api/purge", fmt.Sprintf(`{"layer": %q, "soft": %v, %s}`, layer, purge.soft, purge.area), &done)
			changes = append(changes, fmt.Sprintf("/%s/changes?since=%d", layer, done.Version))
		}
	}
	if answer := stores.Get("/streets/4/8/5.png"); answer.Cache() != "MISS" {
		t.Fatalf("the release purged nothing: %v", answer.Header)
	}
	kept = append(kept, stores.storeAll("/streets/4/8/5.png")...) // fetched again since
	for _, line := range changes {
		kept = append(kept, upgradeStep{line, stores.ask(line)})
	}
	if !slices.ContainsFunc(kept, func(s upgradeStep) bool { return strings.Count(s.text, `"bbox"`) == len(purges) }) {
		t.Fatalf("the release does not list the changes: %s", stores.ask(changes[1]))
	}

	stores.upgrade(func(stage string, originUp bool) {
		stores.wantHits(stage, kept)
		for _, purge := range purges {
			want := "200 MISS"
			if purge.soft {
				want = "200 STALE"
			} else if !originUp {
				want = "502 MISS"
			}
			for _, line := range spellings(purge.x, purge.y, purge.column, purge.row) {
				if answer := stores.Get(stores.scene.expand(line)); fmt.Sprint(answer.Status, " ", answer.Cache()) != want {
					t.Errorf("%s: %s gave %d %s, want %s", stage, line, answer.Status, answer.Cache(), want)
				}
			}
		}
	})
}
