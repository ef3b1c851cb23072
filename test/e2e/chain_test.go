package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

// chainConfig has the layer streets, which keeps the tiles of a parent's streets for a month and follows them.
func chainConfig(parent string) string {
	return fmt.Sprintf(`
prefetch: {model: none}
layers: {streets: {url: "%s/streets/{z}/{x}/{y}.png", ttl: 30d}}
watch: [{foretile: %[1]q, layers: [streets]}]
`, parent)
}

// chainFollow starts a follower, and waits until it has caught up.
func chainFollow(t *testing.T, config string, flags ...string) *rig.Proxy {
	t.Helper()
	p := rig.Serve(t, config, flags...)
	awaitWatcherHealthy(t, p)
	return p
}

// chainPurge purges at a parent, and waits until some followers have made a purge of it.
func chainPurge(t *testing.T, parent *rig.Proxy, flags string, followers ...*rig.Proxy) {
	t.Helper()
	var before []uint64
	for _, p := range followers {
		before = append(before, p.Stats().Watchers[0].Purges)
	}
	runAgainst(t, parent, strings.Fields("purge "+flags)...)
	for i, p := range followers {
		rig.Eventually(t, "the purge to reach a follower", func() bool { return p.Stats().Watchers[0].Purges > before[i] })
	}
}

func chainExpect(t *testing.T, p *rig.Proxy, path, want string) {
	t.Helper()
	answer := p.Get(path)
	label := rig.PNGLabel(answer.Body)
	if got := answer.Cache() + label[max(strings.LastIndexByte(label, ' '), 0):]; got != want {
		t.Errorf("%s gave %d, %q (%s), want %q", path, answer.Status, got, answer.Header.Get("Cache-Status"), want)
	}
}

func TestChainPurgesJustWhatTheParentDid(t *testing.T) {
	t.Parallel()
	const otherLevel = "/streets/9/275/167.png"
	origin := rig.StartOrigin(t)
	parent := rig.Serve(t, purgeConfig(origin))
	follower := chainFollow(t, chainConfig(parent.URL))
	purgeExpect(t, follower, 0, purgeInside, purgeOutside, otherLevel)

	chainPurge(t, parent, "--layer streets --bbox "+purgeBerlin+" --zoom 10-18", follower)
	if status := follower.Get(purgeInside).Header.Get("Cache-Status"); !strings.Contains(status, "fwd=stale; fwd-status=304") {
		t.Errorf("a tile that came out the same has the Cache-Status %q, want a 304", status)
	}
	origin.Redraw()
	chainPurge(t, parent, "--layer streets --bbox "+purgeBerlin+" --zoom 10-18", follower)
	chainExpect(t, follower, purgeInside, "MISS 1")
	chainExpect(t, follower, purgeInside, "HIT 1")
	chainExpect(t, follower, purgeOutside, "HIT 0")
	chainExpect(t, follower, otherLevel, "HIT 0")
}

func TestChainCatchesUpAfterTheFollowerWasAway(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	parent := rig.Serve(t, purgeConfig(origin))
	follower := chainFollow(t, chainConfig(parent.URL), "--disk", t.TempDir())
	purgeExpect(t, follower, 0, purgeInside, purgeOutside)
	purgeAwaitTiles(t, follower, "disk", 2)
	for _, end := range []func(){func() { follower.Stop() }, follower.Kill} {
		end()
		version := origin.Redraw()
		purgeNow(t, parent, "--bbox", purgeBerlin)
		follower.Start()
		awaitWatcherHealthy(t, follower)
		purgeExpect(t, follower, version, purgeInside)
		chainExpect(t, follower, purgeOutside, "HIT 0")
		if gaps := follower.Stats().Watchers[0].Gaps; gaps != 0 {
			t.Errorf("the follower counted %d gaps, though it had a position", gaps)
		}
	}

	// This parent has no disk, so it forgets a purge that the follower has not heard of.
	follower.Stop()
	version := origin.Redraw()
	purgeNow(t, parent)
	parent.Kill()
	follower.Start()
	awaitWatcherCause(t, follower, "refused the connection")
	chainExpect(t, follower, purgeOutside, "HIT 0")
	parent.Start()
	awaitWatcherHealthy(t, follower)
	purgeExpect(t, follower, version, purgeInside, purgeOutside)
}

func TestChainWithNoPositionTrustsNoTile(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	parent := rig.Serve(t, purgeConfig(origin))
	unwatched, _, _ := strings.Cut(chainConfig(parent.URL), "watch:")
	follower := rig.Serve(t, unwatched)
	purgeExpect(t, follower, 0, purgeInside)
	origin.Redraw()
	purgeNow(t, parent, "--bbox", purgeBerlin)
	follower.SetConfig(chainConfig(parent.URL))
	reloadProxy(t, follower, "config reloaded")
	awaitWatcherHealthy(t, follower)
	purgeExpect(t, follower, 1, purgeInside)
}

func TestChainOfThreeKeepsNoStaleTileAsFresh(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	parent := rig.Serve(t, purgeConfig(origin))
	middle := chainFollow(t, chainConfig(parent.URL))
	edge := chainFollow(t, chainConfig(middle.URL))
	purgeExpect(t, edge, 0, purgeInside)

	drawn := make(chan struct{})
	origin.Redraw()
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		select {
		case <-drawn:
			healthy(w, r)
		case <-r.Context().Done():
		}
	})
	chainPurge(t, parent, "--layer streets --soft --bbox "+purgeBerlin, middle, edge)
	// While the parent waits for its origin, each of the others refreshes its tile, and gets the old one again.
	rig.Eventually(t, "the edge to ask its parent at each request", func() bool {
		answer := edge.Get(purgeInside + "?foretile_version=1")
		if answer.Cache() != "STALE" {
			t.Fatalf("the old tile was served as %s", answer.Cache())
		}
		return answer.Header.Get("Foretile-Version") == "0" && parent.Stats().Requests.Total.Stale > 3
	})
	close(drawn)
	rig.Eventually(t, "the new tile", func() bool { return purgeDrawing(t, edge, purgeInside) == "1" })
	chainExpect(t, edge, purgeInside, "HIT 1")
}

func TestChainFollowsAGuardedLayerOfANamedOriginOverTLS(t *testing.T) {
	t.Parallel()
	const key, path = "very-secret-key", "/streets/10/550/335.png"
	server, certificate := rig.StartGeoServer(t), rig.NewCertificate(t)
	parent := rig.Serve(t, certificate.Setting()+fmt.Sprintf("origins: {city: {url: %q, defaults: {auth: {keys: [%s]}}}}\n", server.Base, key))
	originsAwait(t, parent, 1)
	base := strings.Replace(parent.URL, "http", "https", 1)
	for name, keys := range map[string][3]string{
		"in the entry":   {"?key=" + key, "", "?key=" + key},
		"in the url":     {"?key=" + key, "", ""},
		"in the headers": {"", "headers: {Authorization: Bearer " + key + "}", ""},
	} {
		t.Run(name, func(t *testing.T) {
			follower := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
upstream: {ca_file: %q}
layers:
  streets: {url: "%s/city/topp:roads/{z}/{x}/{y}.png%s", ttl: 30d, %s}
  lost: {url: "%[2]s/city/lost/{z}/{x}/{y}.png"}
watch: [{foretile: "%[2]s%[5]s", layers: {streets: "city/topp:roads", lost: nowhere}}]
`, certificate.Path, base, keys[0], keys[1], keys[2]))
			awaitWatcherCause(t, follower, `layer "lost": the parent has no layer "nowhere"`)
			rig.Eventually(t, "the other layer to be followed", func() bool { return follower.Stats().Watchers[0].Purges > 0 })
			dropinExpect(t, follower, path, "200 MISS")
			dropinExpect(t, follower, path, "200 HIT")
			chainPurge(t, parent, "--layer city/topp:roads --bbox "+purgeBerlin, follower)
			dropinExpect(t, follower, path, "200 MISS")
			if shown := follower.Log() + fmt.Sprint(follower.Stats()); strings.Contains(shown, key) {
				t.Errorf("the key is in the log or the stats: %s", shown)
			}
		})
	}
}

func TestChainKeepsOnlyThePrivateTilesThatItsOwnKeyFetched(t *testing.T) {
	t.Parallel()
	const warning = "give it an auth of its own"
	origin := rig.StartOrigin(t)
	parent := rig.Serve(t, fmt.Sprintf("layers: {streets: {url: %q, auth: {keys: [office, alice]}}}\n", origin.Template()))
	follow := func(layer string) *rig.Proxy {
		config := `{prefetch: {model: none}, layers: {streets: %s}, watch: [{foretile: "%s?key=office", layers: [streets]}]}`
		return chainFollow(t, fmt.Sprintf(config, layer, parent.URL))
	}
	tiles := parent.URL + "/streets/{z}/{x}/{y}.png"

	forwarding := follow(fmt.Sprintf("{url: %q, params: [key]}", tiles))
	for range 2 {
		answer := forwarding.Get(purgeInside + "?key=alice")
		if control := answer.Header.Get("Cache-Control"); answer.Status != http.StatusOK || answer.Cache() != "MISS" || control != "private, no-store" {
			t.Errorf("a tile that a client's key fetched is a %d %s with %q", answer.Status, answer.Cache(), control)
		}
	}
	for auth, wantWarnings := range map[string]int{"": 1, "auth: {keys: [bob]}": 0} {
		follower := follow(fmt.Sprintf("{url: %q, %s}", tiles+"?key=office", auth))
		dropinExpect(t, follower, purgeInside+"?key=bob", "200 MISS")
		dropinExpect(t, follower, purgeInside+"?key=bob", "200 HIT")
		dropinExpect(t, follower, purgeOutside+"?key=bob", "200 MISS")
		follower.Stop()
		if got := strings.Count(follower.Log(), warning); got != wantWarnings {
			t.Errorf("with %q, the follower warned %d times", auth, got)
		}
	}
}

func TestChainCanStandInForTheParent(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	parent := rig.Serve(t, fmt.Sprintf("layers: {streets: {url: %q, auth: {keys: [office]}}}\n", origin.Template()))
	for drawing, document := range []string{"", "/streets.json"} {
		config := `{prefetch: {model: none}, origin: "%s%s?key=office", defaults: {ttl: 30d}, watch: [{foretile: %[1]q, layers: [streets]}]}`
		follower := chainFollow(t, fmt.Sprintf(config, parent.URL, document))
		chainExpect(t, follower, purgeInside, fmt.Sprint("MISS ", drawing))
		origin.Redraw()
		chainExpect(t, follower, purgeInside, fmt.Sprint("HIT ", drawing))
		chainPurge(t, parent, "--layer streets --bbox "+purgeBerlin, follower)
		chainExpect(t, follower, purgeInside, fmt.Sprint("MISS ", drawing+1))
	}
}

// chainExpectQuiet purges at the first proxy, and requires that the changes of all come to an end.
func chainExpectQuiet(t *testing.T, proxies ...*rig.Proxy) {
	t.Helper()
	purgeNow(t, proxies[0], "--bbox", purgeBerlin)
	last, since := "", time.Now()
	rig.Eventually(t, "a purge to stop going round", func() bool {
		versions, sawLoop := "", false
		for _, p := range proxies {
			versions += string(p.Get(changesPath).Body)
			sawLoop = sawLoop || strings.Contains(p.Log(), "would never end")
		}
		if versions != last {
			last, since = versions, time.Now()
		}
		return sawLoop && time.Since(since) > time.Second
	})
}

func TestChainThatLoopsIsBroken(t *testing.T) {
	t.Parallel()
	config := purgeConfig(rig.StartOrigin(t))
	follow := func(p, parent *rig.Proxy) {
		p.SetConfig(config + fmt.Sprintf("watch: [{foretile: %q, layers: [streets]}]\n", parent.URL))
		reloadProxy(t, p, "config reloaded")
	}
	t.Run("of three", func(t *testing.T) {
		t.Parallel()
		a, b, c := rig.Serve(t, config), rig.Serve(t, config), rig.Serve(t, config)
		follow(a, b)
		follow(b, c)
		follow(c, a)
		chainExpectQuiet(t, a, b, c)
	})
	t.Run("through Redis", func(t *testing.T) {
		t.Parallel()
		redis := rig.StartRedis(t)
		a, b := rig.Serve(t, config, "--redis", redis.URL), rig.Serve(t, config, "--redis", redis.URL)
		follow(a, b)
		chainExpectQuiet(t, a, b)
	})
	t.Run("to itself", func(t *testing.T) {
		t.Parallel()
		a := rig.Serve(t, config)
		follow(a, a)
		awaitWatcherCause(t, a, "leads back to this proxy")
	})
}
