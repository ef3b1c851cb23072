package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

const (
	assetsStyle    = "/styles/plain/style.json"
	assetsIndex    = "/styles/plain/sprite.json"
	assetsImage    = "/styles/plain/sprite.png"
	assetsGlyphs   = "/fonts/Blocks%20Regular,Blocks%20Wide/0-255.pbf"
	assetsReloaded = "config reloaded"
)

// assetsOfTheMap is what MapLibre needs of a rig.TileServer, besides tiles.
var assetsOfTheMap = []string{assetsStyle, "/data/world.json", assetsIndex, assetsImage, assetsGlyphs, "/fonts/Blocks%20Regular,Blocks%20Wide/256-511.pbf"}

func assetsTileServer(t *testing.T, more string, flags ...string) (*rig.TileServer, *rig.Proxy) {
	t.Helper()
	t.Parallel()
	server := rig.StartTileServer(t)
	proxy := dropinServe(t, server.URL, more, flags...)
	server.Forget()
	return server, proxy
}

// assetsFiles starts an origin with a body for each path. SELF in a body stands for the origin's URL.
func assetsFiles(t *testing.T, files map[string]string, headers ...string) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		body, found := files[r.URL.Path]
		if !found {
			http.NotFound(w, r)
			return
		}
		withHeaders(headers...)(w, r, func(http.ResponseWriter, *http.Request) {
			if strings.HasPrefix(body, "{") {
				w.Header().Set("Content-Type", "application/json")
			}
			fmt.Fprint(w, strings.ReplaceAll(body, "SELF", origin.URL))
		})
	})
	return origin
}

// assetsWarm fetches paths, and returns their bodies. Each must be the origin's own, with the proxy's address in it.
func assetsWarm(t *testing.T, proxy *rig.Proxy, origin string, paths ...string) map[string][]byte {
	t.Helper()
	bodies := map[string][]byte{}
	for _, path := range paths {
		got, want := proxy.Get(path), bytes.ReplaceAll(rig.Get(t, origin+path).Body, []byte(origin), []byte(proxy.URL))
		if got.Status != http.StatusOK || got.Cache() == "BYPASS" || !bytes.Equal(got.Body, want) {
			t.Errorf("%s: got %d (%s) %.300q, want %.300q", path, got.Status, got.Header.Get("Cache-Status"), got.Body, want)
		}
		bodies[path] = got.Body
	}
	return bodies
}

// assetsExpectKept checks that the proxy answers with the bodies from assetsWarm, from its cache.
func assetsExpectKept(t *testing.T, proxy *rig.Proxy, bodies map[string][]byte, outcome string) {
	t.Helper()
	for path, want := range bodies {
		if got := dropinExpect(t, proxy, path, "200 "+outcome); !bytes.Equal(got.Body, want) {
			t.Errorf("%s: got %.200q, want %.200q", path, got.Body, want)
		}
	}
}

func assetsExpectBypass(t *testing.T, proxy *rig.Proxy, path string, status int, reason string, headers ...string) rig.Answer {
	t.Helper()
	answer := dropinExpect(t, proxy, path, fmt.Sprint(status, " BYPASS"), headers...)
	if got := answer.Header.Get("Cache-Status"); got != "foretile; fwd=bypass; detail="+reason {
		t.Errorf("%s: got %q, want the reason %s", path, got, reason)
	}
	return answer
}
