package e2e

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestAMapFollowsItsTilesThroughPurgesAndRules(t *testing.T) {
	t.Parallel()
	var isEmptied atomic.Bool
	origin := assembleOrigin(t, func(w http.ResponseWriter, at tile.Coord) bool {
		if at == (tile.Coord{Z: 6, X: 17, Y: 11}) {
			w.Header().Set("Cache-Control", "no-store")
		}
		if isEmptied.Load() {
			w.WriteHeader(http.StatusNoContent)
			return true
		}
		return false
	})
	p := assembleServe(t, origin, `layers: {base: {url: "$URL", assemble: true}}`)
	unstored := dropinExpect(t, p, "/wms?"+assembleQuery("base", assembleBox(6, 4200, 2700, 500, 300), 500, 300), "200 MISS").Header
	if unstored.Get("Cache-Control") != "private, no-store" || !strings.HasSuffix(unstored.Get("Cache-Status"), "detail=no-store") {
		t.Errorf("with a tile that may not be stored, the headers are %v", unstored)
	}

	path := assembleMap("base") + "&TRANSPARENT=TRUE"
	purge := func(body string) {
		if answer := dropinSend(t, http.MethodPost, p.Admin+"/api/purge", body, "Content-Type", "application/json"); answer.Status != http.StatusOK {
			t.Fatalf("the purge got %d %s", answer.Status, answer.Body)
		}
	}
	etag := dropinExpect(t, p, path, "200 MISS").Header.Get("Etag")
	purge(`{"layer": "base", "soft": true}`)
	if stale := dropinExpect(t, p, path, "200 STALE").Header; stale.Get("Cache-Control") != "public, max-age=0" {
		t.Errorf("a stale map has the headers %v", stale)
	}
	rig.Eventually(t, "the tiles to be refreshed", func() bool { return p.Get(path).Cache() == "HIT" })
	dropinExpect(t, p, path, "304 HIT", "If-None-Match", etag)
	isEmptied.Store(true)
	purge(`{"layer": "base"}`)
	if after := decodeImage(t, dropinExpect(t, p, path, "200 MISS", "If-None-Match", etag).Body); assemblePixel(after, 9, 9).A != 0 {
		t.Error("a purged tile is still in the map")
	}
}

func TestMapsThatWaitTogetherShareFetchesAndGiveBackTheirMemory(t *testing.T) {
	t.Parallel()
	origin := assembleOrigin(t, nil)
	p := assembleServe(t, origin, `layers: {base: {url: "$URL", assemble: true}}`)
	answers := make([]rig.Answer, 20) // more than one client may have in progress
	var all sync.WaitGroup
	for i := range answers {
		all.Go(func() { answers[i], _ = rig.Fetch(p.URL + assembleMap("base")) })
	}
	all.Wait()
	for _, answer := range answers {
		assembleExpectCrop(t, decodeImage(t, answer.Body), 5, assemblePart)
	}
	if origin.Count() != 6 {
		t.Errorf("six tiles took %d fetches", origin.Count())
	}
	rig.Eventually(t, "the memory budget to be free", func() bool { return p.Stats().Transfers.Bytes == 0 })
}
