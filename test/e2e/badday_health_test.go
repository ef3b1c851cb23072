package e2e

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// awaitHealth waits until stats, the gauge and the log agree on a cause, or with "" on none.
func awaitHealth(t *testing.T, proxy *rig.Proxy, cause string) {
	t.Helper()
	line, up := "origin answers again", 1.0
	if cause != "" {
		line, up = "origin is failing", 0
	}
	rig.Eventually(t, "the origin's health to be "+cause, func() bool {
		s := proxy.Stats().Origins[0]
		return s.Healthy == (cause == "") && strings.Contains(s.Cause, cause) && proxy.Metric("foretile_origin_up") == up && strings.Contains(proxy.Log(), line)
	})
}

// No client asks for a tile after the origin's return.
func TestHealthFollowsAnOriginThatFails(t *testing.T) {
	t.Parallel()
	for cause, fault := range map[string]rig.Fault{"403": rig.FailWith(403), "500": rig.FailWith(500), "hangs": rig.Hang} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			proxy := rig.Serve(t, "upstream: {timeout: 1h}\n"+layerConfig(origin.Template()))
			origin.SetFault(fault)
			for x := range 6 {
				sendFrom(t, proxy, "", "", rowTile(x))
			}
			awaitHealth(t, proxy, cause)
			origin.SetFault(nil)
			awaitHealth(t, proxy, "")
		})
	}
}

func TestHealthAndTheDashboardFollowAKilledMapProxy(t *testing.T) {
	t.Parallel()
	origin := rig.StartMapProxy(t)
	proxy := serveLayer(t, origin.Template("live"))
	expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS")
	origin.Stop()
	for i := range 18 {
		expectAnswer(t, proxy, rowTile(i%6), 502, "MISS")
	}
	awaitHealth(t, proxy, "refused the connection")
	page := openDashboard(t, proxy, "")
	page.awaitText("#health", "1 part failing")
	page.awaitText("#parts .cause", "the origin refused the connection")
	origin.Start()
	awaitHealth(t, proxy, "")
	page.awaitText("#health", "Healthy")
}

func TestAColdProxyServesFromRedisWhileItsOriginIsDown(t *testing.T) {
	t.Parallel()
	server, redis := rig.StartGeoServer(t), rig.StartRedis(t)
	first := dropinServe(t, server.Base, "", "--redis", redis.URL)
	want := dropinExpect(t, first, "/topp:roads/5/16/11.png", "200 MISS").Body
	rig.Eventually(t, "Redis to have the tile and the layers", func() bool {
		return first.Tier("redis").Writes > 0 && len(redis.Client.Keys(t.Context(), "foretile:state:*").Val()) > 0
	})
	first.Stop()
	server.SetFault(rig.HangUp)

	cold := rig.Serve(t, dropinConfig(server.Base, ""), "--redis", redis.URL)
	for _, path := range append(dropinOwnSpellings("topp:roads"), dropinSpellings("roads")...) {
		rig.Eventually(t, path, func() bool { return bytes.Equal(cold.Get(path).Body, want) }) // a busy machine may time a read out
	}
	for _, path := range []string{"/WMTSCapabilities.xml", dropinWMTSCaps} {
		if answer := cold.Get(path); answer.Status != 200 || !bytes.Contains(answer.Body, []byte("topp:roads")) {
			t.Errorf("%s: %d %.200q", path, answer.Status, answer.Body)
		}
	}
	awaitHealth(t, cold, "closed the connection")

	// Another account may be shown other layers, so it knows nothing.
	other := rig.Serve(t, dropinConfig(server.Base, "defaults: {headers: {X-Account: b}}"), "--redis", redis.URL)
	dropinExpect(t, other, "/topp:roads/5/16/11.png", "503")
}

func TestARefusedDiscoveryIsRecheckedWithOneRequest(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetFault(rig.FailWith(403))
	proxy := rig.Serve(t, dropinConfig(server.Base, ""))
	awaitHealth(t, proxy, "403")
	rig.Eventually(t, "a request to be repeated on its own", func() bool {
		proxy.Stats()
		asked := map[string]int{}
		for _, request := range server.Requests() {
			asked[request.URL]++
		}
		counts := slices.Collect(maps.Values(asked))
		return slices.Max(counts) > slices.Min(counts)+1
	})
	server.SetFault(nil)
	awaitHealth(t, proxy, "")
}

func TestAnUnknownLayerIs503UntilDiscoveryHasSucceeded(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetFault(rig.FailWith(502))
	proxy := rig.Serve(t, dropinConfig(server.Base, ""))
	unknown := append(dropinOwnSpellings("nowhere"), "/nowhere.json", "/nowhere/changes")
	for _, path := range append(unknown, "/WMTSCapabilities.xml") {
		if header := dropinExpect(t, proxy, path, "503").Header; header.Get("Retry-After") == "" || header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s has %v", path, header)
		}
	}
	dropinExpect(t, proxy, "/favicon.ico", "404")
	if status, _ := purgeCall[struct{}](t, proxy, "POST", "/api/purge", `{"layer": "topp:roads"}`); status != 503 {
		t.Errorf("a purge gave %d", status)
	}
	awaitHealth(t, proxy, "cannot be discovered")
	server.SetFault(nil)
	awaitHealth(t, proxy, "")
	for _, path := range unknown {
		if status := proxy.Get(path).Status; status != 404 && status != 400 {
			t.Errorf("%s gave %d after discovery", path, status)
		}
	}
}
