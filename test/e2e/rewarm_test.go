package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

func rewarmAwait(t *testing.T, p *rig.Proxy, tiles uint64) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(tiles, " tiles to be rewarmed"), func() bool { return p.Stats().Purge.Rewarmed >= tiles })
}

func rewarmExpectHits(t *testing.T, p *rig.Proxy, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if answer := p.Get(path); answer.Cache() != "HIT" {
			t.Errorf("%s is a %s", path, answer.Cache())
		}
	}
	purgeExpect(t, p, 1, paths...)
}

func TestRewarmServesEveryProxyOnARedis(t *testing.T) {
	t.Parallel()
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	first, second := rig.Serve(t, purgeConfig(origin), "--redis", redis.URL), rig.Serve(t, purgeConfig(origin), "--redis", redis.URL)
	wanted := []string{purgeInside, purgeInside + "?style=dark", "/streets/10/550/335@2x.png"}
	const seldomWanted = "/streets/10/549/335.png"
	purgeExpect(t, first, 0, slices.Repeat(append(wanted, purgeOutside), 5)...)
	purgeExpect(t, first, 0, seldomWanted)
	origin.Redraw()
	origin.Forget()

	result := purgeVerb(t, first, "purge", "--bbox", purgeBerlin, "--rewarm", "3")
	if result.Code != 0 || !strings.Contains(result.Stdout, "rewarming: ") || !strings.Contains(result.Stdout, "up to 3") {
		t.Errorf("%+v", result)
	}
	rewarmAwait(t, first, 3)
	purgeAwaitRules(t, second, 1)
	purgeAwaitTiles(t, first, "redis", 8)
	rewarmExpectHits(t, first, wanted...)
	purgeExpect(t, second, 1, wanted...)
	if origin.Count() != len(wanted) {
		t.Errorf("the origin got %v", origin.Requests())
	}
}

func TestRewarmKnowsWhatWasWantedBeforeARestart(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin), "--disk", t.TempDir())
	const variant = purgeInside + "?style=dark"
	purgeExpect(t, p, 0, purgeInside, variant)
	purgeAwaitTiles(t, p, "disk", 2)
	p.Stop()
	p.Start()
	rig.Eventually(t, "the warm start", func() bool { return p.Tier("memory").Tiles == 2 })
	purgeExpect(t, p, 0, variant)
	origin.Redraw()
	purgeNow(t, p, "--soft", "--rewarm", "5")
	rewarmAwait(t, p, 2)
	rewarmExpectHits(t, p, purgeInside, variant)
}

func TestRewarmReachesGroupsThatShowTheLayer(t *testing.T) {
	t.Parallel()
	city := rig.StartGeoServer(t)
	p := rig.Serve(t, originsConfig("city: "+city.Base))
	originsAwait(t, p, 1)
	// The group atlas draws topp:roads, and is asked for in a format that is not its default.
	wanted := []string{"/city" + dropinGetTile("topp:roads", 5, 16, 11), "/city/atlas/5/16/11.jpg"}
	for _, path := range append(wanted, "/city/topp:mines/1/1/0.png") {
		dropinExpect(t, p, path, "200 MISS")
	}
	city.Forget()
	runAgainst(t, p, "purge", "--layer", "city/topp:roads", "--rewarm", "10")
	rewarmAwait(t, p, 2)
	for _, path := range wanted {
		dropinExpect(t, p, path, "200 HIT")
	}
	if drawn := city.Drawn(); len(drawn) != len(wanted) {
		t.Errorf("the origin drew %v", drawn)
	}
}

func TestRewarmRefusesBadNumbers(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t)))
	for _, bad := range []string{"-1", "100001", "1.5", "true"} {
		status, answer := purgeCall[map[string]string](t, p, "POST", "/api/purge", `{"layer": "streets", "rewarm": `+bad+`}`)
		if status != http.StatusBadRequest || !strings.Contains(answer["error"], "rewarm") {
			t.Errorf("%s gave %d %v", bad, status, answer)
		}
		if result := purgeVerb(t, p, "purge", "--rewarm="+bad); result.Code != 2 || !strings.Contains(result.Stderr, "rewarm") {
			t.Errorf("%s gave %+v", bad, result)
		}
	}
	if purges := p.Stats().Purge.Purges; purges != 0 {
		t.Errorf("%d purges were made", purges)
	}
}
