package purge

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"foretile/cache/internal/region"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

// eager merges after a few short lists.
var eager = func() limits {
	l := defaultLimits
	l.recentLists = 8 << 10
	return l
}()

func utmGrid() *tile.Grid {
	grid := &tile.Grid{Name: "utm32", CRS: "EPSG:25832"}
	for z := range 14 {
		span := math.Ldexp(1<<20, -z)
		grid.Levels = append(grid.Levels, tile.Level{Top: 6_200_000, SpanX: span, SpanY: span, Cols: 1 << z, Rows: 1 << z})
	}
	return grid
}

func germanTiles(random *rand.Rand, n int, z uint8) (list area.TileList) {
	for range n {
		lon, lat := germany(random)
		list = append(list, tileAt(tile.WebMercator, lon, lat, z))
	}
	return list
}

// purged is a purge, and a time just before it.
type purged struct {
	Request
	tiles  area.TileList
	before int64
}

func (p *proxy) purgeList(t testing.TB, tiles area.TileList, zoom area.Zoom, soft bool) purged {
	listed, _ := region.Of(&area.Selector{Tiles: tiles})
	made := purged{Request{Layer: "streets", Area: listed, Zoom: zoom, Soft: soft}, tiles, p.now()}
	p.Purge(t.Context(), made.Request)
	return made
}

func verdictOf(purges []purged, grid *tile.Grid, c tile.Coord) (want Verdict) {
	for _, made := range purges {
		if made.Zoom.Holds(c.Z) && made.Area.Overlaps(grid, c) {
			want = max(want, made.rules()[0].verdict)
		}
	}
	return want
}

func TestMergedListsPurgeJustWhatTheListsDid(t *testing.T) {
	t.Parallel()
	random, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	p := startLimited(t, Options{Dir: dir, DiskEmpty: true}, eager, 0)
	var all []purged
	for i := range 300 {
		zoom := [...]area.Zoom{region.AllZooms, {Min: 9, Max: 12}}[i%2]
		all = append(all, p.purgeList(t, germanTiles(random, 10, uint8(11+i%3)), zoom, i%5 > 0))
	}
	p.merge()
	if rules := p.Stats().Rules; rules > 40 {
		t.Errorf("%d rules are in force", rules)
	}
	p.stop()
	again := startWith(t, Options{Dir: dir}, 0)
	for _, grid := range []*tile.Grid{tile.WebMercator, geographicGrid(), utmGrid()} {
		seen := map[Verdict]int{}
		for range 600 {
			lon, lat := germany(random)
			c, first := tileAt(grid, lon, lat, uint8(8+random.IntN(6))), random.IntN(len(all))
			if !grid.CanProject() {
				c.Z -= 3
				c.X, c.Y = random.Uint32N(1<<c.Z), random.Uint32N(1<<c.Z)
			}
			want := verdictOf(all[first:], grid, c)
			seen[want]++
			for _, store := range []*proxy{p, again} {
				if got := store.Check(&tile.Set{Layer: "streets", Grid: grid}, c, all[first].before); got != want {
					t.Fatalf("%s %v, fetched before list %d: got %d, want %d", grid.Name, c, first, got, want)
				}
			}
		}
		if len(seen) != 3 {
			t.Errorf("%s: the cases are lopsided: %v", grid.Name, seen)
		}
	}
}

func TestCheckDoesNotAllocateInAnyGrid(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	p := startLimited(t, Options{}, eager, 0)
	old := p.now()
	for range 30 {
		p.purgeList(t, germanTiles(random, 10, 12), region.AllZooms, true)
	}
	p.Purge(t.Context(), Request{Layer: "streets", Area: boxArea(9, 50, 10, 51), Zoom: region.AllZooms, CRS: "EPSG:2056"})
	p.merge()
	p.stop()
	for _, grid := range []*tile.Grid{tile.WebMercator, geographicGrid(), utmGrid()} {
		set, c := &tile.Set{Layer: "streets", Grid: grid}, tileAt(grid, 8, 49, 1)
		if n := testing.AllocsPerRun(20, func() { p.Check(set, c, old) }); n > 0 {
			t.Errorf("%s: %v allocations", grid.Name, n)
		}
	}
}

func TestAtEachLimitPurgesSpreadOnlyNearTheEditsAndStaySoft(t *testing.T) {
	t.Parallel()
	for name, lower := range map[string]func(*limits){
		"merged lists of a group": func(l *limits) { l.groupMerged = 6 << 10 },
		"all merged lists":        func(l *limits) { l.allMerged = 8 << 10 },
		"rules":                   func(l *limits) { l.rules = 20 },
		"bytes":                   func(l *limits) { l.bytes = 30 << 10 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random, low := rand.New(rand.NewPCG(3, 4)), eager
			lower(&low)
			p := startLimited(t, Options{}, low, 0)
			var all []purged
			for range 200 {
				all = append(all, p.purgeList(t, germanTiles(random, 15, 18), area.Zoom{Min: 5, Max: 20}, true))
				lon, lat := germany(random)
				box := purged{Request{Layer: "streets", Area: boxArea(lon, lat, lon+0.01, lat+0.01), Zoom: area.Zoom{Min: 5, Max: 20}, Soft: true},
					area.TileList{tileAt(tile.WebMercator, lon+0.001, lat+0.009, 18)}, p.now()}
				p.Purge(t.Context(), box.Request)
				all = append(all, box)
			}
			p.merge()
			if u := p.usage(); u.rules > low.rules || u.bytes > low.bytes || u.mergedBytes > min(low.allMerged, low.groupMerged) {
				t.Errorf("%+v is over the limits", u)
			}
			for _, made := range all {
				p.expect(t, made.tiles[0], made.before, SoftPurged)
			}
			p.expect(t, all[0].tiles[0], p.now(), Untouched)
			p.expect(t, paris, all[0].before, Untouched)
			p.expect(t, tile.Coord{Z: 4, X: 8, Y: 5}, all[0].before, Untouched)
		})
	}
}

func TestTooManyNativeBoxesAreJoinedWithTheirNeighbours(t *testing.T) {
	t.Parallel()
	low := defaultLimits
	low.nativeRules = 12
	server := rig.StartRedis(t)
	p, other := startLimited(t, Options{NodesEmpty: true}, low, 0, server.URL), start(t, "", 0, server.URL)
	grid := utmGrid()
	grid.CRS = "EPSG:2056"
	set, old := &tile.Set{Layer: "parcels", Grid: grid}, p.now()
	town := func(i uint32) tile.Coord { return tile.Coord{Z: 10, X: i%2*900 + i/2%7, Y: i / 14} }
	for i := range uint32(100) {
		nowhere, _ := region.Of(&area.Selector{Tiles: area.TileList{}})
		p.Purge(t.Context(), Request{Layer: "parcels", Area: nowhere, Zoom: region.AllZooms, CRS: grid.CRS, NativeBoxes: []tile.Box{grid.Extent(town(i))}})
	}
	rig.Eventually(t, "both proxies to have the joined boxes", func() bool { return p.Stats().Rules <= 12 && sameRules(p, other) })
	for _, store := range []*proxy{p, other} {
		for i := range uint32(100) {
			if store.Check(set, town(i), old) != Purged {
				t.Fatalf("box %d was lost", i)
			}
		}
		if store.Check(set, tile.Coord{Z: 10, X: 450}, old) != Untouched {
			t.Error("the land between the two towns was purged")
		}
	}
}

func sameRules(a, b *proxy) bool {
	return maps.EqualFunc(a.inForce(), b.inForce(), func(*rule, *rule) bool { return true })
}

func TestProxiesThatAllPurgeAndMergeEndWithTheSameFewRules(t *testing.T) {
	t.Parallel()
	server, dir := rig.StartRedis(t), t.TempDir()
	fleet := []*proxy{
		startLimited(t, Options{NodesEmpty: true}, eager, 0, server.URL),
		startLimited(t, Options{NodesEmpty: true}, eager, 0, server.URL),
		startLimited(t, Options{Dir: dir, DiskEmpty: true, NodesEmpty: true}, eager, 0, server.URL),
	}
	made := make([][]purged, len(fleet))
	var purging sync.WaitGroup
	for i, p := range fleet {
		purging.Go(func() {
			random := rand.New(rand.NewPCG(5, uint64(i)))
			for range 150 - 50*i {
				made[i] = append(made[i], p.purgeList(t, germanTiles(random, 10, 16), region.AllZooms, true))
				time.Sleep(2 * time.Millisecond)
			}
			if i == 2 {
				p.stop() // it comes back with rules that the others have merged since
			}
		})
	}
	purging.Wait()
	fleet[2] = startLimited(t, Options{Dir: dir}, eager, 0, server.URL)
	fleet = append(fleet, startLimited(t, Options{}, eager, 0, server.URL))
	rig.Eventually(t, "the proxies and the node to agree", func() bool {
		return !slices.ContainsFunc(fleet, func(p *proxy) bool { return !sameRules(p, fleet[0]) }) &&
			server.Client.HLen(t.Context(), rulesKey).Val() == int64(fleet[0].Stats().Rules+1)
	})
	for _, p := range fleet {
		for _, list := range slices.Concat(made...) {
			p.expect(t, list.tiles[0], list.before, SoftPurged)
		}
		p.expect(t, paris, 1, Untouched)
		if stats := p.Stats(); stats.Rules > 40 || stats.SyncErrors > 0 {
			t.Errorf("%+v", stats)
		}
	}
}

func TestAMergeKeepsTheCutoffsOfAProxyWithAFastClock(t *testing.T) {
	t.Parallel()
	random, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	p := startLimited(t, Options{Dir: dir, DiskEmpty: true}, eager, 0)
	listed, _ := region.Of(&area.Selector{Tiles: area.TileList{paris}})
	fetched := p.now()
	// This rule was dated by a clock an hour behind ours, which we allowed for when we learned it.
	p.learn([]*rule{{id: newID(fetched - int64(time.Hour)), layer: "streets", effect: purgeEverything, area: listed, expires: math.MaxInt64, cutoff: fetched, version: 1}})
	for range 20 {
		p.purgeList(t, germanTiles(random, 10, 16), region.AllZooms, false)
	}
	p.merge()
	p.stop()
	p.expect(t, paris, fetched, Purged)
	startWith(t, Options{Dir: dir}, 0).expect(t, paris, fetched, Purged)
}

func TestMergedListsExpireFromTheOldestOn(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	random := rand.New(rand.NewPCG(1, 2))
	p := startLimited(t, Options{}, eager, 0)
	var all []purged
	var afterAWeek int
	for days := range 60 {
		p.offset.Store(int64(time.Duration(days) * day))
		p.horizon.Store(p.now() + int64(3*day))
		for range 10 {
			all = append(all, p.purgeList(t, germanTiles(random, 10, 16), region.AllZooms, true))
		}
		p.retire()
		p.merge()
		if days < 8 {
			afterAWeek = max(afterAWeek, p.usage().mergedBytes)
		}
	}
	if size := p.usage().mergedBytes; size > 2*afterAWeek {
		t.Errorf("the merged lists have grown from %d to %d bytes", afterAWeek, size)
	}
	for _, made := range all[len(all)-30:] { // those whose tiles can still be in the cache
		p.expect(t, made.tiles[0], made.before, SoftPurged)
		p.expect(t, paris, made.before, Untouched)
	}
}

func TestMergingIsNoNewsToAnOpenMap(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	p := startLimited(t, Options{}, eager, 0)
	first := p.purgeTiles(berlin).Version
	for range 50 {
		since := p.Changes("streets", -1).Version
		p.purgeList(t, germanTiles(random, 10, 16), region.AllZooms, false)
		p.merge()
		if news := p.Changes("streets", since).Changes; len(news) != 10 {
			t.Fatalf("one list of 10 tiles gave %v", news)
		}
	}
	if news := p.Changes("streets", first).Changes; news[0].BBox != area.BBox(tile.World) {
		t.Errorf("a map that missed the merged lists should reload everything, but gets %v", news[0])
	}
}

func TestListsAreNotMergedWhileAProxyCouldNotReadThat(t *testing.T) {
	t.Parallel()
	random, server := rand.New(rand.NewPCG(1, 2)), rig.StartRedis(t)
	server.Client.HSet(t.Context(), proxiesKey, "OLDER", heartbeat{at: time.Now().Add(time.Hour).UnixNano()}.String())
	p := startLimited(t, Options{NodesEmpty: true}, eager, 0, server.URL)
	for range 30 {
		p.purgeList(t, germanTiles(random, 10, 16), region.AllZooms, true)
	}
	if p.merge(); p.Stats().Rules != 30 {
		t.Errorf("%d rules are in force", p.Stats().Rules)
	}
	server.Client.HDel(t.Context(), proxiesKey, "OLDER")
	rig.Eventually(t, "the lists to be merged", func() bool { return p.Stats().Rules < 10 })
}

// A proxy that makes a merge does not look at what else it covers, but one that reads it does.
func TestProxiesDoNotFightOverARuleThatAMergeHappensToCover(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	maker := start(t, "", 0, server.URL)
	old := maker.now()
	for range 3 {
		maker.purgeTiles(berlin)
	}
	maker.mergeLists(maker.groups()[group{"streets", purgeEverything}][1:], math.MaxInt)
	awaitFields(t, server, 2)
	reader := start(t, "", 0, server.URL)
	rig.Eventually(t, "both to keep only the merge", func() bool { return maker.Stats().Rules == 1 && sameRules(maker, reader) })
	awaitFields(t, server, 1)
	maker.expect(t, berlin, old, Purged)
}
