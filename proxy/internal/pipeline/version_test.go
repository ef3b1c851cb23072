package pipeline

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
	"foretile/tile/area"
)

func versionOf(t *testing.T, header http.Header) (version, maxAge int64) {
	t.Helper()
	if n, _ := fmt.Sscanf(header.Get("Foretile-Version"), "%d; max-age=%d", &version, &maxAge); n == 0 {
		t.Fatalf("no version in %v", header)
	}
	return version, maxAge
}

func TestAskingForAVersionGivesTheSameTile(t *testing.T) {
	origin, site := startOrigin(t), rig.StartGeoServer(t)
	p := newPipeline(t, origin, site, "")
	for _, target := range []string{"/1/0/0.png?", "/default/1/0/0?time=5&", "/guarded/0/0/0?key=sesame&", "/default/1/1/1?", siteTile + "?", groupTile + "&"} {
		if plain := p.get(strings.TrimRight(target, "?&")); plain.Header().Get("Foretile-Version") != "" {
			t.Errorf("%s: a version that nobody asked for", target)
		}
		asked := p.get(target + "foretile_version=0")
		if _, maxAge := versionOf(t, asked.Header()); asked.Header().Get("X-Cache") != "HIT" || maxAge < 50 {
			t.Errorf("%s: %v", target, asked.Header())
		}
	}
}

func TestATileThatIsBehindItsURLSaysSoAndIsNotKept(t *testing.T) {
	p, origin := newTestProxy(t)
	p.get("/1/0/0.png")
	version := must(p.cache.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: "default"}, Soft: true}, nil)).Version
	target := fmt.Sprint("/1/0/0.png?foretile_version=", version)
	stale := p.get(target).Header()
	if got, maxAge := versionOf(t, stale); got >= version || maxAge != 0 || stale.Get("Cache-Control") != "private, no-store" {
		t.Errorf("the stale tile has %v", stale)
	}
	rig.Eventually(t, "the refreshed tile", func() bool {
		header := p.get(target).Header()
		got, _ := versionOf(t, header)
		return got >= version && strings.HasPrefix(header.Get("Cache-Control"), "public")
	})
	for _, request := range origin.Requests() {
		if strings.Contains(fmt.Sprint(request), "foretile_version") {
			t.Errorf("the origin was asked for %v", request)
		}
	}
}
