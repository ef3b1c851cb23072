package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

type coverageAnswer struct {
	Total      uint64
	Exact      bool
	SquareSize int `json:"square_size"`
	Tiles      []struct {
		X, Y  int
		State string
		Tiers []string
	}
	Warnings []string
	Error    string
}

// kinds counts the tiles by their state and tiers.
func (a coverageAnswer) kinds() map[string]int {
	kinds := map[string]int{}
	for _, found := range a.Tiles {
		kinds[strings.Join(append([]string{found.State}, found.Tiers...), " ")]++
	}
	return kinds
}

// coverageOf asks again if the machine is so slow that time runs out.
func coverageOf(t *testing.T, p *rig.Proxy, members string) (answer coverageAnswer) {
	t.Helper()
	rig.Eventually(t, "every tile to be checked", func() bool {
		answer = coverageAsk(t, p, members)
		return answer.kinds()["not_checked"] == 0
	})
	return answer
}

func coverageAsk(t *testing.T, p *rig.Proxy, members string) coverageAnswer {
	t.Helper()
	status, answer := purgeCall[coverageAnswer](t, p, "POST", "/api/coverage", `{"layer": "streets", `+members+`}`)
	if status != http.StatusOK {
		t.Fatalf("%s gave %d: %s", members, status, answer.Error)
	}
	return answer
}

func coverageSeed(t *testing.T, p *rig.Proxy, flags ...string) {
	t.Helper()
	if result := purgeVerb(t, p, "seed", flags...); result.Code != 0 {
		t.Fatalf("seed %v: %+v", flags, result)
	}
}

func TestCoverageFollowsTilesThroughTiersAndPurges(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	config := fmt.Sprintf("prefetch: {model: none}\ncache: {redis: {timeout: 20s}}\nlayers: {streets: {url: %q, zoom: 0-20}}", origin.Template())
	seeder := rig.Serve(t, config, "--redis", redis.URL)
	coverageSeed(t, seeder, "--bbox", "0,0,180,85", "--zoom", "3") // the north-east quarter
	seeder.Stop()

	p := rig.Serve(t, config, "--redis", redis.URL, "--disk", t.TempDir())
	expect := func(want map[string]int) {
		t.Helper()
		rig.Eventually(t, fmt.Sprint(want), func() bool {
			got := coverageOf(t, p, `"zoom": "3"`)
			return got.Exact && got.Total == 64 && maps.Equal(got.kinds(), want)
		})
	}
	expect(map[string]int{"fresh redis": 16, "not_cached": 48})
	p.Get("/streets/3/0/7.png")
	expect(map[string]int{"fresh redis": 16, "fresh memory disk redis": 1, "not_cached": 47})
	purgeNow(t, p, "--bbox", "1,1,89,40", "--soft")
	expect(map[string]int{"fresh redis": 14, "stale redis": 2, "fresh memory disk redis": 1, "not_cached": 47})
	purgeNow(t, p, "--bbox", "-179,-85,-170,-84")
	expect(map[string]int{"fresh redis": 14, "stale redis": 2, "not_cached": 48})

	if got := coverageOf(t, p, `"zoom": "3", "bbox": [170, 1, -170, 2]`); fmt.Sprint(got.Tiles) != "[{0 3 not_cached []} {7 3 fresh [redis]}]" {
		t.Errorf("across the antimeridian: %v", got.Tiles)
	}
	if got := coverageOf(t, p, `"zoom": "25"`); got.Total != 0 || got.Tiles == nil || len(got.Tiles) > 0 {
		t.Errorf("below the layer's deepest level: %+v", got)
	}
	stats := p.Stats()
	for _, tier := range stats.Tiers {
		if tier.Hits > 0 {
			t.Errorf("looking counted %d hits in %s", tier.Hits, tier.Name)
		}
	}
	if fetches, requests := origin.Count(), stats.Requests.Total; fetches != 17 || requests.Hit+requests.Stale+requests.Miss != 1 {
		t.Errorf("after 17 tiles and one request, there are %d fetches and %+v", fetches, requests)
	}

	redis.Freeze()
	if got := coverageAsk(t, p, `"zoom": "3"`); got.Exact || len(got.Warnings) == 0 {
		t.Errorf("while Redis hangs, the answer has %v and no doubts", got.kinds())
	}
	redis.Thaw()
	redis.Stop()
	rig.Eventually(t, "a warning about Redis", func() bool {
		got := coverageOf(t, p, `"zoom": "3"`)
		return !got.Exact && strings.Contains(strings.Join(got.Warnings, " "), "redis tier is failing")
	})
}

func TestCoverageSaysWhenItSamplesAndRefusesBadRequests(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nlayers: {streets: {url: %q}}", origin.Template()))
	coverageSeed(t, p, "--bbox", "0,0,22.4,21.9", "--zoom", "7") // 8 × 8 tiles
	got := coverageOf(t, p, `"zoom": "7"`)
	if want := map[string]int{"fresh memory": 16, "not_cached": 4080}; got.Exact || got.SquareSize != 2 || got.Total != 128*128 || !maps.Equal(got.kinds(), want) {
		t.Errorf("exact %v, squares of %d, %d tiles in all, %v", got.Exact, got.SquareSize, got.Total, got.kinds())
	}
	if got := coverageOf(t, p, `"zoom": "22"`); len(got.Tiles) != 4096 || got.Total != 1<<44 {
		t.Errorf("the deepest level has %d of %d tiles", len(got.Tiles), got.Total)
	}
	for body, want := range map[string]string{
		`{"layer": "streets"}`:                             "zoom must be one level",
		`{"layer": "streets", "zoom": "3-4"}`:              "zoom must be one level",
		`{"layer": "streets", "zoom": "3", "grid": "utm"}`: `no grid "utm"`,
		`{"layer": "streets", "zoom": "3", "box": []}`:     "unknown member",
		`{"layer": "roads", "zoom": "3"}`:                  "there is no layer",
	} {
		if status, got := purgeCall[coverageAnswer](t, p, "POST", "/api/coverage", body); status/100 != 4 || !strings.Contains(got.Error, want) {
			t.Errorf("%s gave %d %q", body, status, got.Error)
		}
	}
}

func TestDashboardShowsWhatASeedJobCovered(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, fmt.Sprintf(`prefetch: {model: none}
layers:
  streets: {url: %[1]q}
  national: {url: %[1]q, grid: {crs: "EPSG:25832", bbox: [200000, 5200000, 1224000, 6224000], levels: 6}}`, origin.Template()))
	coverageSeed(t, p, "--bbox", "0,0,11.2,11.1", "--zoom", "6") // 2 × 2 tiles, north-east of 0°, 0°
	page := openDashboard(t, p, "#layer=streets&view=4,0,0")
	page.awaitTiles("miss")
	page.click("[value=coverage] + span")
	page.awaitText("#coverage-counts", "memory 4")
	// paintedAt tells whether the overlay has a colour at some pixels right of the map's middle and above it.
	paintedAt := func(right, up int) string {
		return fmt.Sprintf(`$$('.coverage canvas').some((canvas) => {
			const [map, box] = [$('#map'), canvas].map((element) => element.getBoundingClientRect());
			return canvas.getContext('2d').getImageData(map.x + map.width / 2 + %d - box.x, map.y + map.height / 2 - %d - box.y, 1, 1).data[3] > 0;
		})`, right, up)
	}
	page.await(paintedAt(10, 10) + " && " + paintedAt(118, 118))
	for _, at := range [][2]int{{-10, 10}, {10, -10}, {138, 10}, {10, 138}} {
		if page.holds(paintedAt(at[0], at[1])) {
			t.Errorf("the overlay is painted at %v, outside the seeded box", at)
		}
	}
	purgeNow(t, p, "--bbox", "1,1,2,2", "--soft")
	page.awaitText("#coverage-counts", "stale 1")
	page.pick("#coverage-zoom", "14")
	page.awaitText("#coverage-note", "A sample of")

	seeded := rig.Run(t, "seed", "--admin", p.Admin, "--layer", "national", "--zoom", "5", "--native-bbox", "700000,5700000,740000,5740000")
	if seeded.Code != 0 {
		t.Fatalf("%+v", seeded)
	}
	page.pickLayer("national")
	page.await("$('#coverage-zoom')?.options.length === 7")
	page.pick("#coverage-zoom", "5")
	page.awaitText("#coverage-counts", "memory 4")
	page.await(paintedAt(3, 3))
}
