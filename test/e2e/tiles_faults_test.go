package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"foretile/test/rig"
)

func answerWith(contentType, body string) rig.Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Type", contentType)
		_, _ = w.Write([]byte(body))
	}
}

func withHeaders(headers ...string) rig.Fault {
	return func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		healthy(w, r)
	}
}

func TestWrongTilesAreNeverStored(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	for x, c := range []struct {
		fault  rig.Fault
		reason string
	}{
		{rig.XMLError, "not-a-tile"},
		{answerWith("image/png", `<?xml version="1.0"?><ExceptionReport/>`), "not-a-tile"},
		{answerWith("text/html", "<html>Sign in</html>"), "not-a-tile"},
		{answerWith("application/json", `{"error": "quota"}`), "not-a-tile"},
		{answerWith("text/html", ""), "not-a-tile"},
		{answerWith("image/png", string(rig.PNG("cut", 2000)[:1500])), "truncated"},
		{rig.CutShort, "truncated"},
		{rig.HangUp, "truncated"},
		{rig.FailWith(500), "origin-status"},
		{rig.FailWith(429), "origin-status"},
		{rig.FailWith(403), "origin-status"},
		{rig.FailWith(206), "origin-status"},
		{rig.FailWith(304), "origin-status"},
		{withHeaders("Content-Encoding", "br"), "bad-encoding"},
	} {
		path := fmt.Sprintf("/6/%d/0.png", x)
		origin.SetFault(c.fault)
		header := expectAnswer(t, proxy, path, 502, "MISS").Header
		if header.Get("Cache-Control") != "no-store" || !strings.HasSuffix(header.Get("Cache-Status"), "detail="+c.reason) {
			t.Errorf("case %d has %v, want no-store and the reason %s", x, header, c.reason)
		}
		origin.SetFault(nil)
		if answer := expectAnswer(t, proxy, path, 200, "MISS"); !bytes.Equal(answer.Body, origin.Body(path)) {
			t.Errorf("after case %d the tile is %.60q", x, answer.Body)
		}
	}
}

func TestPrivateTilesAreServedButNotKept(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "ttl: 1h")
	for _, directive := range []string{"private", "no-store"} {
		origin.SetFault(withHeaders("Cache-Control", directive+", max-age=60"))
		for range 2 {
			if status := expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS").Header.Get("Cache-Status"); !strings.HasSuffix(status, "detail="+directive) {
				t.Errorf("Cache-Status is %q for %s", status, directive)
			}
		}
	}
	origin.SetFault(withHeaders("Cache-Control", "no-store", "geowebcache-cache-result", "HIT", "Set-Cookie", "session=1"))
	origin.Forget()
	expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS", "Cookie", "mine=1", "Authorization", "Basic YTpi")
	if header := expectAnswer(t, proxy, "/1/0/0.png", 200, "HIT").Header; header.Get("Set-Cookie") != "" {
		t.Error("a cookie was stored")
	}
	if sent := origin.Requests()[0].Header; sent.Get("Cookie") != "" || sent.Get("Authorization") != "" {
		t.Errorf("the shared fetch carried %v", sent)
	}
}

func TestStaleTilesOutliveAFailingOrigin(t *testing.T) {
	t.Parallel()
	gwcError := func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		http.Error(w, "<html><title>GWC Error</title></html>", 400)
	}
	for name, fault := range map[string]rig.Fault{"down": rig.HangUp, "hanging": rig.Hang, "500": rig.FailWith(500), "XML": rig.XMLError, "GWC": gwcError} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			proxy := rig.Serve(t, "upstream: {timeout: 3s}\n"+layerConfig(origin.Template(), "ttl: 200ms"))
			everyTile := func(check func(path string)) {
				for x := range 40 { // enough to be held back
					check(fmt.Sprintf("/6/%d/0.png", x))
				}
			}
			everyTile(func(path string) { expectAnswer(t, proxy, path, 200, "MISS") })
			origin.SetFault(fault)
			origin.Redraw()
			time.Sleep(250 * time.Millisecond)
			for range 3 {
				everyTile(func(path string) {
					if answer := expectAnswer(t, proxy, path, 200, "STALE"); !bytes.Equal(answer.Body, origin.BodyAt(path, 0)) {
						t.Fatalf("%s is %.60q", path, answer.Body)
					}
				})
			}
			origin.SetFault(nil)
			everyTile(func(path string) {
				rig.Eventually(t, "the new tile", func() bool { return bytes.Equal(proxy.Get(path).Body, origin.Body(path)) })
			})
		})
	}
}

func TestTilesPastStaleAreNotServed(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, "upstream: {timeout: 2s}\n"+layerConfig(origin.Template(), "ttl: 50ms", "stale: 50ms"))
	expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS")
	origin.SetFault(rig.Hang)
	time.Sleep(150 * time.Millisecond)
	expectAnswer(t, proxy, "/1/0/0.png", 504, "MISS")
}

func TestRevalidationKeepsTheBody(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.Header.Get("If-None-Match") != `"v1"` {
			withHeaders("Etag", `"v1"`, "Cache-Control", "no-cache")(w, r, healthy)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		w.WriteHeader(304)
	})
	proxy := serveLayer(t, origin.Template())
	for _, cache := range []string{"MISS", "MISS", "HIT"} {
		if answer := expectAnswer(t, proxy, "/1/0/0.png", 200, cache); !bytes.Equal(answer.Body, origin.BodyAt("/1/0/0.png", 0)) {
			t.Fatalf("the tile is %.60q", answer.Body)
		}
		origin.Redraw() // so that a second 200 would show
	}
}

func TestPlaceholderNeverReplacesARealTile(t *testing.T) {
	t.Parallel()
	const constant = "c7485dcc8d256a6f197ed7802687f252"
	origin := rig.StartOrigin(t)
	origin.SetFault(withHeaders("Etag", "real"))
	proxy := serveLayer(t, origin.Template(), "ttl: 50ms", "negative_ttl: 50ms")
	expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS")
	origin.SetFault(withHeaders("Etag", constant))
	origin.Redraw()
	rig.Eventually(t, "some refreshes", func() bool {
		proxy.Get("/1/1/1.png")
		if !bytes.Equal(proxy.Get("/1/0/0.png").Body, origin.BodyAt("/1/0/0.png", 0)) {
			t.Fatal("the placeholder replaced the tile")
		}
		return origin.Count() > 20
	})
	for _, request := range origin.Requests() {
		if strings.Contains(request.Header.Get("If-None-Match"), constant) {
			t.Fatal("the constant ETag was used to revalidate")
		}
	}
}

func TestRedirectsAreFollowedWithoutSecrets(t *testing.T) {
	t.Parallel()
	origin, elsewhere := rig.StartOrigin(t), rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		target, moved := map[string]string{"/1/0/0.png": "/moved.png", "/1/0/1.png": r.RequestURI, "/1/1/1.png": elsewhere.URL + r.RequestURI}[r.URL.Path]
		if moved {
			http.Redirect(w, r, target, http.StatusMovedPermanently)
		} else {
			healthy(w, r)
		}
	})
	proxy := serveLayer(t, origin.Template()+"?key=SECRET", "headers: {X-Token: SECRET}")
	expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS")
	if label := rig.PNGLabel(expectAnswer(t, proxy, "/1/0/0.png", 200, "HIT").Body); label != "/moved.png 0" {
		t.Errorf("the moved tile is %q", label)
	}
	expectAnswer(t, proxy, "/1/0/1.png", 502, "MISS")
	expectAnswer(t, proxy, "/1/1/1.png", 200, "MISS")
	if seen := fmt.Sprint(elsewhere.Requests()); strings.Contains(seen, "SECRET") || elsewhere.Count() != 1 {
		t.Errorf("the other host saw %s", seen)
	}
}

func TestSecretsInTheTemplateStayThere(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, fmt.Sprintf(`
log: {level: debug, access: stdout}
upstream: {timeout: 500ms}
layers:
  refusing: {url: "http://user:SECRET@%s/{z}/{x}/{y}.png?key=SECRET"}
  streets: {url: "%s?key=SECRET"}
`, rig.FreeAddress(t), origin.Template()))
	var seen strings.Builder
	look := func(answer rig.Answer) { fmt.Fprint(&seen, answer.Header, string(answer.Body)) }
	look(expectAnswer(t, proxy, "/refusing/1/0/0.png", 502, "MISS"))
	origin.SetFault(rig.Hang)
	look(expectAnswer(t, proxy, "/streets/1/0/0.png", 504, "MISS"))
	for _, status := range []int{500, 200, 404} {
		origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { http.Error(w, r.RequestURI, status) })
		look(proxy.Get("/streets/1/0/0.png"))
	}
	for _, url := range []string{proxy.URL + "/streets.json", proxy.URL + "/WMTSCapabilities.xml", proxy.Admin + "/metrics", proxy.Admin + "/api/stats", proxy.Admin + "/api/layers"} {
		look(rig.Get(t, url))
	}
	proxy.Signal(syscall.SIGHUP)
	proxy.Stop()
	if all := seen.String() + proxy.Log() + proxy.Stdout(); strings.Contains(all, "SECRET") {
		at := strings.Index(all, "SECRET")
		t.Errorf("the secret got out: %s", all[max(at-200, 0):at+6])
	}
}

func TestARequestThatLoopsBackIsRefused(t *testing.T) {
	t.Parallel()
	proxy := serveLayer(t, rig.StartOrigin(t).Template())
	proxy.SetConfig(layerConfig(proxy.URL + "/streets/{z}/{x}/{y}.png"))
	reloadProxy(t, proxy, "config reloaded")
	if status := expectAnswer(t, proxy, "/1/0/0.png", 502, "MISS").Header.Get("Cache-Status"); !strings.Contains(status, "fwd-status=508") {
		t.Errorf("Cache-Status is %q", status)
	}
}
