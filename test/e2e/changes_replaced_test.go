package e2e

import (
	"encoding/json"
	"fmt"
	"syscall"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

func TestALayerThatShowsAnotherMapIsAmongTheChangesButIsNotPurged(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	config := func(style string) string {
		return fmt.Sprintf("prefetch: {model: none}\nlayers: {streets: %q, rivers: %q}\n", origin.Template()+"?style="+style, origin.Template())
	}
	p := rig.Serve(t, config("day"), "--disk", t.TempDir())
	changes := func(layer string, since int64) (answer cache.Changes) {
		if err := json.Unmarshal(p.Get(fmt.Sprintf("/%s/changes?since=%d", layer, since)).Body, &answer); err != nil {
			t.Fatal(err)
		}
		return answer
	}
	awaitWorld := func(since int64) int64 {
		rig.Eventually(t, "the change", func() bool { return len(changes("streets", since).Changes) > 0 })
		news := changes("streets", since)
		if want := (cache.Change{Version: news.Version, BBox: area.BBox(tile.World), MaxZoom: tile.MaxZoom}); len(news.Changes) != 1 || news.Changes[0] != want {
			t.Errorf("got %+v", news)
		}
		return news.Next
	}
	p.Get("/streets/1/0/0.png")
	first := changes("streets", 0).Next

	p.SetConfig(config("night"))
	p.Signal(syscall.SIGHUP)
	reloaded := awaitWorld(first)

	p.Stop()
	p.SetConfig(config("day"))
	p.Start()
	awaitWorld(reloaded)
	if answer := p.Get("/streets/1/0/0.png"); answer.Cache() != "HIT" {
		t.Errorf("the first style's tile is a %s", answer.Cache())
	}
	if news := changes("rivers", first).Changes; len(news) > 0 {
		t.Errorf("the other layer has changed: %+v", news)
	}
}
