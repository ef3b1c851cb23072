package purge

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"foretile/cache/internal/region"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

func edits(padding uint16, boxes ...tile.Box) Request {
	return Request{Layer: "streets", Area: region.OfBoxes(boxes), Zoom: region.AllZooms, Padding: padding}
}

func point(lon, lat float64) tile.Box { return tile.Box{West: lon, South: lat, East: lon, North: lat} }

// pixelsBetween is how far a tile is from a box in degrees, the short way round the world.
func pixelsBetween(grid *tile.Grid, c tile.Coord, degrees tile.Box) float64 {
	west, south := grid.Project(degrees.West, degrees.South)
	east, north := grid.Project(degrees.East, degrees.North)
	halfWorld, _ := grid.Project(180, 0)
	extent, across := grid.Extent(c), math.Inf(1)
	for _, turn := range [...]float64{-2 * halfWorld, 0, 2 * halfWorld} {
		across = min(across, max(west+turn-extent.East, extent.West-east-turn))
	}
	return max(across, south-extent.North, extent.South-north) / grid.Levels[c.Z].SpanX * float64(grid.TileSize)
}

// neighbours returns the tiles within two of one, round the world.
func neighbours(grid *tile.Grid, c tile.Coord) (all []tile.Coord) {
	level := grid.Levels[c.Z]
	for y := max(c.Y, 2) - 2; y <= c.Y+2 && y < level.Rows; y++ {
		for dx := range uint32(5) {
			all = append(all, tile.Coord{Z: c.Z, X: (c.X + 2*level.Cols + dx - 2) % level.Cols, Y: y})
		}
	}
	return all
}

func TestAnEditPurgesTheTilesWithinItsPaddingAtEachLevel(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 120 {
		lon, lat := 360*random.Float64()-180, 140*random.Float64()-70
		if round%4 == 0 {
			lon = 180 - math.Ldexp(1, -random.IntN(14))
		}
		side := math.Ldexp(random.Float64(), -random.IntN(16)) * float64(round%3)
		box, padding := tile.Box{West: lon, South: lat, East: min(lon+side, 180), North: lat + side}, [...]uint16{0, 16, 64, 300}[random.IntN(4)]
		p := start(t, "", 0)
		old, checkedAt := p.now(), p.Generation()
		p.Purge(t.Context(), edits(padding, box))
		for _, merged := range []bool{false, true} {
			spare := 0.0 // in degrees: what merging may add to each side of the box
			if merged {
				p.mergeLists(p.rulesOf([]string{"streets"})[0], p.limits.groupMerged)
				spare = 2*side + 8e-4
			}
			grown := tile.Box{West: box.West - spare, South: box.South - spare, East: box.East + spare, North: box.North + spare}
			for _, grid := range []*tile.Grid{tile.WebMercator, tile.WebMercator.WithTileSize(512), tile.WebMercator.WithTileSize(128), tile.WorldCRS84Quad} {
				for z := range uint8(21) {
					for _, c := range neighbours(grid, tileAt(grid, lon, lat, z)) {
						got := p.CheckAgain(&tile.Set{Layer: "streets", Grid: grid}, c, old, checkedAt)
						if got != Purged && pixelsBetween(grid, c, box) < float64(padding)-1 || got != Untouched && pixelsBetween(grid, c, grown) > float64(padding)+1 {
							t.Fatalf("%v padded by %d, merged %t: %v of %s is %.1f pixels away and has the verdict %d",
								box, padding, merged, c, grid.Name, pixelsBetween(grid, c, box), got)
						}
					}
				}
			}
		}
		p.stop()
	}
}

func TestPaddingHoldsInUTMAndForNativeBoxes(t *testing.T) {
	t.Parallel()
	utm, swiss := utmGrid(), utmGrid()
	swiss.CRS = "EPSG:2056"
	edited := tile.Coord{Z: 10, X: 500, Y: 400}
	extent := utm.Extent(edited)
	// It is 10 pixels from the tile's western edge, and half way up.
	native := point(extent.West+(extent.East-extent.West)*10/256, (extent.South+extent.North)/2)
	degrees, _ := region.InDegrees(native, utm.CRS)
	p := start(t, "", 0)
	old, request := p.now(), edits(64, degrees)
	request.CRS, request.NativeBoxes = swiss.CRS, []tile.Box{native}
	p.Purge(t.Context(), request)
	for _, grid := range []*tile.Grid{utm, swiss} {
		for _, c := range neighbours(grid, edited) {
			want := c.Y == edited.Y && (c.X == edited.X || c.X == edited.X-1)
			if got := p.Check(&tile.Set{Layer: "streets", Grid: grid}, c, old) == Purged; got != want {
				t.Errorf("%s %v: purged is %t", grid.CRS, c, got)
			}
		}
	}
}

func TestANativeBoxIsAmongTheChangesIfItCanBePlaced(t *testing.T) {
	t.Parallel()
	p, request := start(t, "", 0), edits(0, point(2.3, 48.8))
	request.CRS, request.NativeBoxes = tile.Mercator, []tile.Box{tile.WebMercator.Extent(berlin)}
	p.Purge(t.Context(), request)
	isBerlin := func(c Change) bool { return c.BBox.West < 13.4 && c.BBox.East > 13.4 }
	if news := p.Changes("streets", 0).Changes; len(news) != 2 || !slices.ContainsFunc(news, isBerlin) {
		t.Errorf("got %+v", news)
	}
}

func TestCheckingOnlyTheNewRulesMissesNone(t *testing.T) {
	t.Parallel()
	random, p := rand.New(rand.NewPCG(3, 4)), startLimited(t, Options{}, eager, 0)
	unmerged := defaultLimits
	unmerged.recentLists = unmerged.bytes
	exact, old := startLimited(t, Options{}, unmerged, 0), p.now()
	tiles, checkedAt := germanTiles(random, 300, 11), make([]uint64, 300)
	for round := range 200 {
		switch round % 4 {
		case 0:
			exact.Purge(t.Context(), p.purgeList(t, germanTiles(random, 2, 12), region.AllZooms, true).Request)
		case 1:
			p.merge()
		default:
			request := edits(64, point(germany(random)), point(germany(random)))
			p.Purge(t.Context(), request)
			exact.Purge(t.Context(), request)
		}
		for i, c := range tiles {
			version := p.Generation()
			got, least, most := p.CheckAgain(streets, c, old, checkedAt[i]), exact.Check(streets, c, old), p.Check(streets, c, old)
			if got < least || got > most {
				t.Errorf("round %d: the verdict on %v is %d, want %d to %d", round, c, got, least, most)
			}
			if got == Untouched && random.IntN(3) == 0 {
				checkedAt[i] = version
			}
		}
	}
	if rules := p.Stats().Rules; rules > 40 {
		t.Errorf("%d rules are left, so batches of edits are not being merged", rules)
	}
}

func TestEditsReachAnotherProxyAndItsClients(t *testing.T) {
	t.Parallel()
	node := rig.StartRedis(t)
	a, b := start(t, "", 0, node.URL), start(t, "", 0, node.URL)
	old, heard, since := b.now(), b.NextChange(), b.Changes("atlas", -1, "streets").Next
	box := tile.Box{West: 13.3, South: 52.5, East: 13.4, North: 52.6}
	version := a.Purge(t.Context(), edits(32, box)).Version
	<-heard
	b.expect(t, berlin, old, Purged)
	b.expect(t, paris, old, Untouched)
	news := b.Changes("atlas", since, "streets")
	if want := (Change{version, area.BBox(box), 0, tile.MaxZoom, false, 32}); len(news.Changes) != 1 || news.Changes[0] != want || news.Next != version {
		t.Errorf("the group's changes are %+v, want %+v", news, want)
	}
	rig.Eventually(t, "the other proxy to vouch for the version", func() bool { return b.CompleteUntil(b.now())/1000 >= version })
}

func TestAProxyThatIsCutOffVouchesForNoLaterVersion(t *testing.T) {
	t.Parallel()
	node := rig.StartRedis(t)
	p := start(t, "", 0, node.URL)
	node.Stop()
	cutOff := p.now()
	if until := p.CompleteUntil(cutOff + 1e12); until == 0 || until > cutOff {
		t.Errorf("it vouches until %d, and was cut off at %d", until, cutOff)
	}
}

func TestBesideAnOlderProxyAnEditPurgesOnlyItsOwnLayer(t *testing.T) {
	t.Parallel()
	request := edits(64, point(13.4, 52.5))
	plain := request.forOlderPeers()
	if rules := plain.rules(); len(rules) != 1 || rules[0].record()[0] != 1 || !rules[0].isFullPurge() || rules[0].layer != "streets" {
		t.Errorf("got %+v", plain)
	}
}

func TestAMapHearsOfPurgesThatWereLostWithTheirStore(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func() *proxy{
		"memory": func() *proxy { return start(t, "", 0) },
		"disk":   func() *proxy { return start(t, t.TempDir(), 0) },
		"Redis":  func() *proxy { return start(t, "", 0, rig.StartRedis(t).URL) },
	} {
		first := open()
		seen := first.Changes("streets", -1)
		if again := first.Changes("streets", seen.Next); seen.Version != 0 || len(again.Changes) != 0 {
			t.Errorf("%s: before any purge, the answers are %+v and %+v", name, seen, again)
		}
		first.purgeTiles(berlin)
		first.stop()
		if news := open().Changes("streets", seen.Next).Changes; len(news) != 1 || news[0].BBox != area.BBox(tile.World) {
			t.Errorf("%s: got %+v", name, news)
		}
	}
}

func TestARecordOfVersion3KeepsItsFormat(t *testing.T) {
	request := edits(64, point(13.4, 52.5), tile.Box{West: 170, South: -10, East: -170, North: 10})
	made := request.rules()[0]
	made.id, made.expires = derivedID(goldenTime), goldenTime+1e12
	path := filepath.Join("testdata", "rule-v3")
	if *update {
		if err := os.WriteFile(path, made.record(), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(path)
	if err != nil || !bytes.Equal(golden, made.record()) {
		t.Fatalf("the format has changed without a new version (%v)", err)
	}
	read, err := parseRecord(golden)
	if err != nil || read.padding != 64 || len(read.area.Outline(1)) != 3 || !read.area.Overlaps(tile.WebMercator, berlin) {
		t.Errorf("got %+v, %v", read, err)
	}
}

// Two proxies that watch one database each make rules, and merge them, at the same moments.
func TestAMergeOfWhatAClientHasHeardIsNoNews(t *testing.T) {
	t.Parallel()
	node, options := rig.StartRedis(t), Options{NodesEmpty: true}
	proxies := []*proxy{startLimited(t, options, eager, 0, node.URL), startLimited(t, options, eager, 0, node.URL)}
	random, heard := rand.New(rand.NewPCG(5, 6)), make([]int64, 2)
	for round := range 60 {
		old, box := proxies[0].now(), point(germany(random))
		var purging sync.WaitGroup
		for _, p := range proxies {
			request := edits(64, box, point(germany(random)), point(13.4, 52.5))
			purging.Go(func() { p.Purge(t.Context(), request) })
		}
		purging.Wait()
		for i, p := range proxies {
			boxes := 0
			rig.Eventually(t, "both purges", func() bool {
				news := p.Changes("streets", heard[i])
				if slices.ContainsFunc(news.Changes, func(c Change) bool { return c.BBox == area.BBox(tile.World) }) {
					t.Fatalf("round %d: proxy %d says that everything has changed", round, i)
				}
				heard[i], boxes = news.Next, boxes+len(news.Changes)
				return boxes == 6
			})
			p.expect(t, tileAt(tile.WebMercator, box.West, box.South, 18), old, Purged)
		}
	}
}

func TestAMergeWithAPartThatWeLackIsNews(t *testing.T) {
	t.Parallel()
	other, p := start(t, "", 0), start(t, "", 0)
	other.Purge(t.Context(), edits(64, point(2.3, 48.8)))
	other.Purge(t.Context(), edits(64, point(13.4, 52.5)))
	parts := other.rulesOf([]string{"streets"})[0]
	receive := func(r *rule) {
		copied, _ := parseRecord(r.record())
		p.learn([]*rule{copied})
	}
	receive(parts[1])
	heard := p.Changes("streets", -1).Next
	other.mergeLists(parts, other.limits.groupMerged)
	checkedAt := p.Generation()
	receive(other.rulesOf([]string{"streets"})[0][0])
	if p.CheckAgain(streets, paris, 1, checkedAt) != Purged {
		t.Error("a tile that had passed the other part was not checked against the merge")
	}
	if news := p.Changes("streets", heard).Changes; len(news) != 1 || news[0].BBox != area.BBox(tile.World) {
		t.Errorf("got %+v", news)
	}
}
