package purge

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"foretile/cache/internal/region"
	"foretile/tile"
	"foretile/tile/area"
)

func geographicGrid() *tile.Grid {
	grid := &tile.Grid{Name: "EPSG:4326", CRS: tile.Geographic}
	for z := range 20 {
		span := math.Ldexp(180, -z)
		grid.Levels = append(grid.Levels, tile.Level{Left: -180, Top: 90, SpanX: span, SpanY: span, Cols: 2 << z, Rows: 1 << z})
	}
	return grid
}

func tileAt(grid *tile.Grid, lon, lat float64, z uint8) tile.Coord {
	lon, lat = min(max(lon, -180), 180), min(max(lat, -90), 90)
	covered := grid.Cover(tile.Box{West: lon, South: lat, East: lon, North: lat}, z)
	return tile.Coord{X: covered.MinX, Y: covered.MinY, Z: z}
}

func TestTheIndexAgreesWithTryingEveryRule(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	spread := func() float64 { return math.Ldexp(random.Float64(), 3-random.IntN(16)) }
	unmerged := defaultLimits
	unmerged.recentLists = unmerged.bytes
	p := startLimited(t, Options{}, unmerged, 0)
	type made struct {
		Request
		before   int64
		version  uint64
		lon, lat float64
	}
	var all []made
	for i := range 300 {
		m := made{Request: Request{Layer: "streets", Soft: i%3 == 0}, lon: random.Float64()*360 - 180, lat: random.Float64()*180 - 90}
		m.Zoom.Min = uint8(random.IntN(12))
		m.Zoom.Max = m.Zoom.Min + uint8(random.IntN(12))
		switch i % 10 {
		case 0:
			m.lon = 180
			m.Area = boxArea(180-spread(), m.lat, -180+spread(), min(m.lat+spread(), 90))
		case 1:
			var list area.TileList
			for range 400 { // more than an outline has boxes
				list = append(list, tileAt(tile.WebMercator, m.lon+spread(), m.lat+spread(), 14))
			}
			m.Area, _ = region.Of(&area.Selector{Tiles: list})
		default:
			m.Area = boxArea(m.lon, m.lat, min(m.lon+spread(), 180), min(m.lat+spread(), 90))
		}
		m.before, m.version = p.now(), p.Generation()
		p.Purge(t.Context(), m.Request)
		all = append(all, m)
	}
	seen := map[Verdict]int{}
	for _, grid := range []*tile.Grid{tile.WebMercator, geographicGrid()} {
		for range 5000 {
			near, first := all[random.IntN(len(all))], random.IntN(len(all))
			c := tileAt(grid, near.lon+spread()-spread(), near.lat+spread()-spread(), uint8(random.IntN(19)))
			want := Untouched
			for _, m := range all[first:] {
				if m.Zoom.Holds(c.Z) && m.Area.Overlaps(grid, c) {
					want = max(want, map[bool]Verdict{true: SoftPurged, false: Purged}[m.Soft])
				}
			}
			if got := p.Check(&tile.Set{Layer: "streets", Grid: grid}, c, all[first].before); got != want {
				t.Fatalf("%s %v, fetched before rule %d: got %d, want %d", grid.Name, c, first, got, want)
			}
			if got := p.CheckAgain(&tile.Set{Layer: "streets", Grid: grid}, c, 1, all[first].version); got != want {
				t.Fatalf("%s %v, last checked before rule %d: got %d, want %d", grid.Name, c, first, got, want)
			}
			seen[want]++
		}
	}
	if len(seen) != 3 || seen[SoftPurged] < 200 {
		t.Errorf("the cases are lopsided: %v", seen)
	}
}

func TestARuleTakesOnlyOlderTilesOfItsLayer(t *testing.T) {
	t.Parallel()
	p := start(t, "", 0)
	old, version := p.now(), p.Generation()
	p.purgeTiles(berlin)
	p.expect(t, berlin, old, Purged)
	p.expect(t, berlin, p.now(), Untouched)
	p.expect(t, paris, old, Untouched)
	if p.Check(&tile.Set{Layer: "rivers", Grid: tile.WebMercator}, berlin, old) != Untouched {
		t.Error("another layer was purged")
	}
	if p.Check(&tile.Set{Layer: "streets", Grid: &tile.Grid{CRS: "EPSG:2056"}}, paris, old) != Purged {
		t.Error("a grid that cannot be placed was not purged whole")
	}
	if p.Generation() == version {
		t.Error("the version stayed, so tiles would not be checked again")
	}
}

func TestAPurgedTileStaysPurgedWhileRulesAreAddedAndMerged(t *testing.T) {
	t.Parallel()
	few := defaultLimits
	few.rules = 16
	p := startLimited(t, Options{}, few, 0)
	old := p.now()
	p.purgeTiles(berlin)
	var writers sync.WaitGroup
	for w := range uint32(3) {
		writers.Go(func() {
			for i := range uint32(100) {
				p.purgeTiles(tile.Coord{Z: 12, X: i, Y: w})
				p.expect(t, tile.Coord{Z: 12, X: i, Y: w}, old, Purged)
				p.expect(t, berlin, old, Purged)
			}
		})
	}
	writers.Wait()
	if rules := p.Stats().Rules; rules > 16 {
		t.Errorf("%d rules are in force", rules)
	}
	p.expect(t, berlin, p.now(), Untouched)
	p.expect(t, paris, old, Untouched)
}

func TestAWholeLayerPurgeReplacesOlderRules(t *testing.T) {
	t.Parallel()
	p := start(t, "", 0)
	p.purgeTiles(berlin)
	old := p.now()
	p.Purge(t.Context(), Request{Layer: "streets", Zoom: region.AllZooms})
	p.expect(t, paris, old, Purged)
	if rules := p.Stats().Rules; rules != 1 {
		t.Errorf("%d rules are in force", rules)
	}
}

func TestRulesRetireAfterTheTilesBeforeThem(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	p := start(t, t.TempDir(), 0)
	old := p.now()
	p.horizon.Store(old + int64(10*day))
	p.purgeTiles(berlin)
	version := p.purgeTiles(tile.Coord{Z: 5}).Version
	after := func(d time.Duration) (rules int) {
		p.offset.Store(int64(d))
		p.retire()
		return p.Stats().Rules
	}
	if after(9*day) != 2 {
		t.Error("rules retired while older tiles could be served")
	}
	p.expect(t, paris, old, Untouched)
	if after(11*day) != 1 {
		t.Error("the rules were not merged")
	}
	p.expect(t, berlin, old, Purged) // in case a tile outlives what the proxy knew of
	if news := p.Changes("streets", version); len(news.Changes) != 0 {
		t.Errorf("merging is news to an open map: %v", news)
	}
	if after(tile.MaxLifetime+2*day) != 0 {
		t.Error("a rule has outlived every possible tile")
	}
}

func TestAPurgeCatchesTilesFromBeforeTheClockWasSetBack(t *testing.T) {
	t.Parallel()
	for _, step := range []time.Duration{time.Minute, 3 * time.Hour} {
		p := start(t, "", 0)
		old := p.now()
		p.offset.Store(int64(-step))
		p.purgeTiles(berlin)
		p.expect(t, berlin, old, Purged)
		p.expect(t, paris, old, Untouched)
		if step == time.Minute { // the clock passes the tile's stamp again
			p.offset.Store(0)
			p.expect(t, berlin, old, Purged)
		}
	}
}

func TestChanges(t *testing.T) {
	t.Parallel()
	p := start(t, "", 0)
	first := p.Purge(t.Context(), Request{Layer: "streets", Area: boxArea(1, 2, 3, 4), Zoom: area.Zoom{Min: 3, Max: 9}}).Version
	second := p.Purge(t.Context(), Request{Layer: "streets", Area: boxArea(170, 0, -170, 5), Zoom: region.AllZooms, Soft: true}).Version
	p.Purge(t.Context(), Request{Layer: "rivers", Zoom: region.AllZooms})
	all := []Change{
		{first, area.BBox{West: 1, South: 2, East: 3, North: 4}, 3, 9, false, 0},
		{second, area.BBox{West: 170, East: 180, North: 5}, 0, 30, true, 0},
		{second, area.BBox{West: -180, East: -170, North: 5}, 0, 30, true, 0},
	}
	world := []Change{{second, area.BBox(tile.World), 0, 30, false, 0}}
	for since, want := range map[int64][]Change{-1: nil, 0: all, first: all[1:], second: nil, math.MaxInt64: world, 12345: world} {
		if got := p.Changes("streets", since); got.Version != second || !slices.Equal(got.Changes, want) {
			t.Errorf("since %d: got %v, want %v", since, got, want)
		}
	}
	for i := range uint32(maxChanges) {
		p.purgeTiles(tile.Coord{Z: 14, X: i})
	}
	if got := p.Changes("streets", 0); len(got.Changes) != 1 || got.Changes[0].BBox != area.BBox(tile.World) {
		t.Errorf("a long history gave %d changes", len(got.Changes))
	}
}

func TestAMapHearsOnceOfPurgesThatARestartLost(t *testing.T) {
	t.Parallel()
	seen := start(t, "", 0).purgeTiles(berlin).Version
	restarted := start(t, "", time.Second)
	news := restarted.Changes("streets", seen)
	if len(news.Changes) != 1 || len(restarted.Changes("streets", news.Version).Changes) != 0 {
		t.Errorf("got %v", news)
	}
}
