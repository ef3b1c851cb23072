package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

func servePrefetchedBlocks(t *testing.T) (*rig.Proxy, *rig.Origin) {
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.DrawPictures(0))
	return rig.Serve(t, fmt.Sprintf("prefetch: {budget: 0.5}\nlayers: {default: {url: %q, metatile: 4}}", origin.PictureTemplate())), origin
}

// drag moves two tiles east. Its pause makes each one a gesture of its own.
func (v *prefetchViewer) drag() (prefetched int) {
	time.Sleep(200 * time.Millisecond)
	v.x += 2
	return v.show()
}

func TestPrefetchOfMetatilesCountsRenders(t *testing.T) {
	t.Parallel()
	proxy, origin := servePrefetchedBlocks(t)
	viewer := newPrefetchViewer(t, proxy, 2000)
	viewer.y = 1402 // across two rows of blocks
	prefetched := viewer.show()
	rig.Eventually(t, "three prefetched blocks to be used", func() bool {
		prefetched += viewer.drag()
		return proxy.Stats().Prefetch.Used >= 3 && prefetched > 0
	})
	// The viewer's own tiles lie in two blocks for every four columns.
	needed := 2 * ((viewer.x+4)/4 - 2000/4 + 1)
	counts, renders := proxy.Stats().Prefetch, origin.Requests()
	t.Logf("%d renders where %d were needed, %d prefetched tiles, %+v", len(renders), needed, prefetched, counts)
	if len(renders) > needed*3/2 {
		t.Errorf("the origin made %d renders, and the budget allows half as many again as %d", len(renders), needed)
	}
	if int(counts.Issued) > len(renders) || counts.Used+counts.Late+counts.Wasted > counts.Issued {
		t.Errorf("the origin made %d renders, and the stats are %+v", len(renders), counts)
	}
	seen := map[string]bool{}
	for _, render := range renders {
		if seen[render.URL] {
			t.Errorf("%s was rendered twice", render.URL)
		}
		seen[render.URL] = true
	}
}

func TestEveryTileOfAPrefetchedBlockSaysSoOnce(t *testing.T) {
	t.Parallel()
	proxy, origin := servePrefetchedBlocks(t)
	isPrefetched := func(x, y int) bool {
		return strings.Contains(proxy.Get(fmt.Sprintf("/12/%d/%d.png", x, y)).Header.Get("Cache-Status"), "detail=prefetched")
	}
	if isPrefetched(100, 100) || isPrefetched(103, 103) {
		t.Error("a tile of a block that a client asked for is marked as prefetched")
	}
	viewer := newPrefetchViewer(t, proxy, 2000)
	viewer.x-- // so that every other drag shows the first two columns of a block
	viewer.show()
	rig.Eventually(t, "those columns to be prefetched", func() bool { return viewer.drag() == 8 && viewer.x%4 == 1 })
	rig.Eventually(t, "every block to be stored", func() bool { return int(proxy.Tier("memory").Tiles) == 16*origin.Count() })
	for i := range 8 { // the other two
		if x, y := viewer.x+5+i%2, viewer.y+i/2; !isPrefetched(x, y) || isPrefetched(x, y) {
			t.Errorf("12/%d/%d is not marked as prefetched exactly once", x, y)
		}
	}
}

func TestReplayCountsRenders(t *testing.T) {
	t.Parallel()
	trace := rig.TempFile(t, "trace.csv", replayTrace) // two tiles that share a block of 4, but none of 2
	runs, _ := replayJSON(t, trace, "--policy", "stat", "--size", "1MiB", "--metatile", "1,2,4")
	if got := fmt.Sprint(runs); got != "[{5 0.4 2} {5 0.4 2} {5 0.6 1}]" {
		t.Errorf("requests, hit ratio and fetches: %s", got)
	}
	printed := rig.Run(t, "replay", trace, "--policy", "stat", "--size", "1MiB", "--metatile", "4", "--json").Stdout
	for _, want := range []string{`"metatile": 4`, `"renders": 1`, `"tiles_rendered": 16`} {
		if !strings.Contains(printed, want) {
			t.Errorf("the JSON lacks %s: %s", want, printed)
		}
	}
	for want, args := range map[string][]string{
		`--metatile "17": want`: {"--metatile", "17"}, `--metatile "4x4": want`: {"--metatile", "4x4"},
		"--metatile does not go with --nodes": {"--metatile", "4", "--nodes", "1MiB,1MiB"},
	} {
		if got := rig.Run(t, append([]string{"replay", trace}, args...)...); got.Code != 2 || !strings.Contains(got.Stderr, want) {
			t.Errorf("replay %q gave %+v", args, got)
		}
	}
}
