package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
)

const adminPurgeAll = `{"layer": "streets"}`

// adminConfig has the layer streets, with no prefetch to blur the counts.
func adminConfig(origin *rig.Origin, token string) string {
	config := fmt.Sprintf("prefetch: {model: none}\nlayers: {streets: {url: '%s'}}\n", origin.Template())
	if token != "" {
		config += "admin: {token: " + token + "}\n"
	}
	return config
}

// adminStatus sends a request to the admin listener, with headers as name, value, name, value.
func adminStatus(t *testing.T, p *rig.Proxy, method, path, body string, headers ...string) int {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, p.Admin+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := rig.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if allowed := response.Header.Get("Access-Control-Allow-Origin"); allowed != "" {
		t.Errorf("%s %s is open to pages of %s", method, path, allowed)
	}
	return response.StatusCode
}

func TestAdminOffLoopbackNeedsAToken(t *testing.T) {
	t.Parallel()
	template := rig.StartOrigin(t).Template()
	for _, args := range [][]string{
		{"serve", template, "--admin-listen", "0.0.0.0:0"},
		{"serve", template, "--admin-listen", ":0"},
		{"serve", template, "--admin-listen", "[::]:0"},
		{"FORETILE_ADMIN_LISTEN=:0", "FORETILE_ADMIN_TOKEN= ", "serve", template},
		{"demo", "--admin-listen", ":0"},
	} {
		if result := rig.Run(t, append(args, "--listen", "127.0.0.1:0")...); result.Code != 2 || !strings.Contains(result.Stderr, "FORETILE_ADMIN_TOKEN") {
			t.Errorf("%v: %+v", args, result)
		}
	}
}

func TestAdminTokenGuardsTheAPIAndFollowsAReload(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, adminConfig(origin, "first-secret"))
	for _, path := range []string{"/", "/dashboard/main.js", "/healthz", "/readyz"} {
		if status := adminStatus(t, p, "GET", path, ""); status != 200 {
			t.Errorf("%s with no token: status %d", path, status)
		}
	}
	for _, route := range [][3]string{
		{"GET", "/metrics"}, {"GET", "/api/stats"}, {"GET", "/api/layers"}, {"GET", "/api/seed"},
		{"GET", "/api/tiles/1/0/0?layer=streets"}, {"GET", "/api/popularity?layer=streets&zoom=1&x=0&y=0"},
		{"POST", "/api/purge", adminPurgeAll}, {"POST", "/api/seed", `{"layer": "streets", "zoom": "0", "dry_run": true}`},
		{"POST", "/api/export", `{"layer": "streets", "zoom": "0", "cached_only": true}`},
	} {
		for credential, want := range map[string]int{"": 401, "Bearer wrong": 401, "Bearer first-secret": 200} {
			if got := adminStatus(t, p, route[0], route[1], route[2], "Content-Type", "application/json", "Authorization", credential); got != want {
				t.Errorf("%s %s with %q: status %d, want %d", route[0], route[1], credential, got, want)
			}
		}
	}
	for _, path := range []string{"/api/stats", "/metrics", "/"} {
		if status := p.Get(path).Status; status != 404 {
			t.Errorf("the tile listener answers %s with %d", path, status)
		}
	}

	p.SetConfig(adminConfig(origin, "second-secret"))
	p.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the new token", func() bool {
		return adminStatus(t, p, "GET", "/api/stats", "", "Authorization", "Bearer second-secret") == 200
	})
	if status := adminStatus(t, p, "GET", "/api/stats", "", "Authorization", "Bearer first-secret"); status != 401 {
		t.Errorf("the old token: status %d", status)
	}
	if seen := p.Log() + fmt.Sprint(origin.Requests()); origin.Count() != 1 || strings.Contains(seen, "-secret") {
		t.Errorf("the log and the origin's %d requests: %s", origin.Count(), seen)
	}
}

func TestAdminChecksOriginHostAndContentType(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, adminConfig(rig.StartOrigin(t), ""))
	p.Get("/streets/1/0/0.png")
	for _, c := range []struct {
		header, value string
		want          int
	}{
		{"Origin", "https://other.example", 403},
		{"Origin", p.URL, 403},
		{"Origin", "null", 403},
		{"Sec-Fetch-Site", "cross-site", 403},
		{"Host", "other.example", 403},
		{"Content-Type", "text/plain", 415},
		{"Content-Type", "application/x-www-form-urlencoded", 415},
	} {
		for _, path := range []string{"/api/purge", "/api/seed", "/api/export"} {
			if got := adminStatus(t, p, "POST", path, `{"layer": "streets", "zoom": "1"}`, "Content-Type", "application/json", c.header, c.value); got != c.want {
				t.Errorf("%s with %s: %s: status %d, want %d", path, c.header, c.value, got, c.want)
			}
		}
	}
	if cache := p.Get("/streets/1/0/0.png").Cache(); cache != "HIT" {
		t.Errorf("after the refusals the tile is a %s", cache)
	}
	status := adminStatus(t, p, "POST", "/api/purge", adminPurgeAll, "Content-Type", "application/json", "Origin", p.Admin)
	if cache := p.Get("/streets/1/0/0.png").Cache(); status != 200 || cache != "MISS" {
		t.Errorf("a purge from the dashboard's own origin: status %d, then a %s", status, cache)
	}
}

func TestAdminIgnoresAnotherSitesPageInABrowser(t *testing.T) {
	t.Parallel()
	browser, origin := rig.Browser(t), rig.StartOrigin(t)
	p := rig.Serve(t, adminConfig(origin, ""))
	p.Get("/streets/1/0/0.png")
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!DOCTYPE html><body>Another site")
	}))
	defer site.Close()
	rig.Visit(browser, t, site.URL)

	read := rig.Eval[int](browser, t, fmt.Sprintf(`(async (admin, body) => {
		const answers = await Promise.allSettled([
			fetch(admin + '/api/purge', {method: 'POST', body, headers: {'Content-Type': 'application/json'}}),
			fetch(admin + '/api/purge', {method: 'POST', body, mode: 'no-cors'}),
			fetch(admin + '/api/purge', {method: 'POST', body: new Blob([body]), mode: 'no-cors'}),
			fetch(admin + '/api/stats'),
			Object.assign(new Image(), {src: admin + '/api/tiles/2/0/0?layer=streets'}).decode(),
		]);
		return answers.filter(({status, value}) => status === 'fulfilled' && value?.type !== 'opaque').length;
	})(%q, %q)`, p.Admin, adminPurgeAll))
	if cache := p.Get("/streets/1/0/0.png").Cache(); read != 0 || cache != "HIT" || origin.Count() != 1 {
		t.Errorf("the page read %d answers, the tile is a %s, and the origin saw %d requests", read, cache, origin.Count())
	}
}
