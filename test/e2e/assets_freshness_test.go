package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"foretile/test/rig"
)

func TestAssetsAreServedStaleWhileTheOriginFails(t *testing.T) {
	answerWith := func(body string) rig.Fault {
		return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { fmt.Fprint(w, body) }
	}
	for name, fault := range map[string]rig.Fault{
		"500": rig.FailWith(500), "429": rig.FailWith(429), "hangs": rig.Hang, "cut short": rig.CutShort, "an exception": rig.XMLError,
		"a page": answerWith("<html>Back soon</html>"), "a JSON error": answerWith(`{"error":{"code":500,"message":"no database"}}`),
	} {
		t.Run(name, func(t *testing.T) {
			server, proxy := assetsTileServer(t, "")
			bodies := assetsWarm(t, proxy, server.URL, append([]string{"/styles.json", "/fonts.json"}, assetsOfTheMap...)...)
			server.SetFault(fault)
			reloadProxy(t, proxy, assetsReloaded)
			assetsExpectKept(t, proxy, bodies, "STALE")
		})
	}
}

func TestAnErrorPageIsNotKeptAsAnAsset(t *testing.T) {
	server, proxy := assetsTileServer(t, "")
	paths := []string{assetsIndex, assetsGlyphs, "/fonts.json"}
	server.SetFault(rig.XMLError)
	for _, path := range paths {
		assetsExpectBypass(t, proxy, path, 200, "not-storable")
	}
	server.SetFault(nil)
	for _, path := range paths {
		dropinExpect(t, proxy, path, "200 MISS")
	}
	assetsExpectBypass(t, proxy, "/fonts/None/0-255.pbf", 400, "refused")
}

func TestAssetsHaveTheHeadersThatBrowsersNeed(t *testing.T) {
	server, proxy := assetsTileServer(t, "defaults: {browser_ttl: 5m}")
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		w.Header().Set("Set-Cookie", "visitor=1")
		if r.URL.Path != assetsIndex {
			healthy(w, r)
			return
		}
		index, _ := rig.Sprite(0)
		w.Header().Set("Content-Type", "application/json; charset=utf-8")
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(rig.Gzip(index))
	})
	for path, want := range map[string]struct{ contentType, control, encoding string }{
		assetsStyle:  {"application/json.*", "private, no-cache", "gzip"},
		assetsIndex:  {"application/json.*", "public, no-cache", "gzip"},
		assetsImage:  {"image/png", "public, no-cache", ""},
		assetsGlyphs: {"application/x-protobuf", "public, max-age=300", "gzip"},
	} {
		plain, packed := proxy.Get(path), dropinExpect(t, proxy, path, "200 HIT", "Accept-Encoding", "br, gzip")
		for name, pattern := range map[string]string{
			"Content-Type": want.contentType, "Cache-Control": want.control, "Content-Encoding": want.encoding,
			"Access-Control-Allow-Origin": `\*`, "Cache-Status": "foretile; hit", "Set-Cookie": "",
		} {
			expectHeader(t, packed, name, pattern)
		}
		expectHeader(t, plain, "Content-Encoding", "")
		if reader, err := gzip.NewReader(bytes.NewReader(packed.Body)); err == nil {
			packed.Body, _ = io.ReadAll(reader)
			expectHeader(t, plain, "Vary", "Accept-Encoding")
		}
		if !bytes.Equal(plain.Body, packed.Body) {
			t.Errorf("%s: %.50q is not %.50q", path, plain.Body, packed.Body)
		}
		dropinExpect(t, proxy, path, "304 HIT", "If-None-Match", plain.Header.Get("Etag"))
	}
}

func TestTheOriginAndTheConfigSayHowLongAssetsLast(t *testing.T) {
	for _, c := range []struct{ control, defaults, second, whileDown string }{
		{"", "", "200 HIT", "200 STALE"},
		{"no-cache", "", "200 MISS", "200 STALE"},
		{"no-cache", "ttl: 1h", "200 HIT", "200 STALE"},
		{"max-age=600", "ttl: 0", "200 MISS", "200 STALE"},
		{"max-age=0, must-revalidate", "", "200 MISS", "502 BYPASS"},
		{"max-age=0, must-revalidate", "stale: 1h", "200 MISS", "200 STALE"},
		{"max-age=0", "stale: 0", "200 MISS", "502 BYPASS"},
		{"no-store", "", "200 BYPASS", "502 BYPASS"},
		{"no-store", "ignore_no_store: true", "200 HIT", "200 STALE"},
		{"private, max-age=600", "ttl: 1h", "200 BYPASS", "502 BYPASS"},
	} {
		t.Run(c.control+" "+c.defaults, func(t *testing.T) {
			t.Parallel()
			server, paths := rig.StartTileServer(t), []string{assetsStyle, assetsImage, assetsGlyphs}
			server.SetFault(withHeaders("Cache-Control", c.control))
			proxy := dropinServe(t, server.URL, "defaults: {"+c.defaults+"}")
			for _, path := range paths {
				proxy.Get(path)
				dropinExpect(t, proxy, path, c.second)
			}
			server.SetFault(rig.HangUp)
			reloadProxy(t, proxy, assetsReloaded)
			for _, path := range paths {
				dropinExpect(t, proxy, path, c.whileDown)
			}
		})
	}
}

func TestAssetsThatAreNotForEveryoneAreNotKept(t *testing.T) {
	server, proxy := assetsTileServer(t, "", "--disk", t.TempDir())
	if list := assetsExpectBypass(t, proxy, "/styles.json?token=ann", 200, "credentials"); !bytes.Contains(list.Body, []byte(proxy.URL+assetsStyle)) {
		t.Errorf("ann's list is %s", list.Body)
	}
	assetsExpectBypass(t, proxy, assetsGlyphs, 200, "credentials", "Authorization", "Basic YW5uOnB3")
	server.Forget()
	dropinExpect(t, proxy, assetsGlyphs, "200 MISS", "Cookie", "theme=dark")
	if asked := fmt.Sprint(server.Requests()); strings.Contains(asked, "theme") {
		t.Errorf("a client's cookie went with a shared fetch: %s", asked)
	}

	server.SetFault(rig.FailWith(http.StatusForbidden))
	reloadProxy(t, proxy, assetsReloaded)
	assetsExpectBypass(t, proxy, assetsGlyphs, 403, "refused")
	proxy.Stop()
	server.SetFault(rig.HangUp)
	proxy.Start()
	dropinExpect(t, proxy, assetsGlyphs, "502 BYPASS")
}

func TestAPurgeOfAWholeLayerRefreshesAssets(t *testing.T) {
	server, proxy := assetsTileServer(t, "")
	dropinExpect(t, proxy, assetsGlyphs, "200 MISS")
	purgeLayer(t, proxy, "world", "--bbox", "0,0,10,10")
	dropinExpect(t, proxy, assetsGlyphs, "200 HIT")
	for _, flags := range [][]string{{"--soft"}, nil} {
		purgeLayer(t, proxy, "world", flags...)
		server.Forget()
		expectHeader(t, dropinExpect(t, proxy, assetsGlyphs, "200 MISS"), "Cache-Status", "foretile; fwd=stale; stored")
		if asked := fmt.Sprint(server.Requests()); !strings.Contains(asked, "If-None-Match") {
			t.Errorf("want a conditional request, got %s", asked)
		}
		assetsExpectKept(t, proxy, assetsWarm(t, proxy, server.URL, assetsGlyphs), "HIT")
	}
}

func TestASpritesHalvesAreOfOneEdition(t *testing.T) {
	server, proxy := assetsTileServer(t, "")
	expectEdition := func(edition int, outcome string) {
		t.Helper()
		index, image := rig.Sprite(edition)
		assetsExpectKept(t, proxy, map[string][]byte{assetsIndex: index}, outcome)
		assetsExpectKept(t, proxy, map[string][]byte{assetsImage: image}, strings.Replace(outcome, "MISS", "HIT", 1))
	}
	// The origin replaces the sprite between our fetches of its halves.
	replace := sync.OnceFunc(server.NextSprite)
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path == assetsImage {
			replace()
		}
		healthy(w, r)
	})
	expectEdition(1, "MISS")

	// Only the index of the next one can be had.
	server.NextSprite()
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path == assetsImage {
			rig.HangUp(w, r, nil)
		}
		healthy(w, r)
	})
	reloadProxy(t, proxy, assetsReloaded)
	expectEdition(1, "STALE")

	server.SetFault(nil)
	reloadProxy(t, proxy, assetsReloaded)
	index, image := rig.Sprite(2)
	rig.Eventually(t, "the next edition", func() bool { return bytes.Equal(proxy.Get(assetsIndex).Body, index) })
	assetsExpectKept(t, proxy, map[string][]byte{assetsImage: image}, "HIT")
}
