package admin

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"foretile/config"
	"foretile/internal/stats"
)

// guardRig is a handler with one more route, which counts its calls.
type guardRig struct {
	http.Handler
	config *config.Config
	ready  bool
	acted  int
}

func newGuardRig(token string, changes ...func(*Options)) *guardRig {
	rig := &guardRig{config: config.Default(), ready: true}
	rig.config.Admin.Token = token
	options := Options{
		Config:  func() *config.Config { return rig.config },
		Ready:   func() bool { return rig.ready },
		Metrics: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "foretile_up 1\n") }),
		Stats:   func() stats.Snapshot { return stats.Snapshot{Version: "1.2.3"} },
	}
	for _, change := range changes {
		change(&options)
	}
	router := New(options).(chi.Router)
	router.With((&server{Options: options}).guard).HandleFunc("/api/act", func(http.ResponseWriter, *http.Request) { rig.acted++ })
	rig.Handler = router
	return rig
}

// ask calls the handler in process. Headers are "Name: value".
func (g *guardRig) ask(method, path, body string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, "http://127.0.0.1:8091"+path, strings.NewReader(body))
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Set(name, value)
		}
	}
	answer := httptest.NewRecorder()
	g.ServeHTTP(answer, request)
	return answer
}

func TestOtherSitesCannotAct(t *testing.T) {
	const asJSON = "Content-Type: application/json"
	for name, c := range map[string]struct {
		method, body string
		headers      []string
		want         int
	}{
		"a script":             {"POST", "{}", []string{asJSON}, 200},
		"with a charset":       {"POST", "{}", []string{"Content-Type: Application/JSON; charset=utf-8"}, 200},
		"no body":              {"DELETE", "", nil, 200},
		"the dashboard":        {"POST", "{}", []string{asJSON, "Origin: http://127.0.0.1:8091"}, 200},
		"through a tunnel":     {"POST", "{}", []string{asJSON, "Host: LocalHost:9", "Origin: http://localhost:9"}, 200},
		"over IPv6":            {"POST", "{}", []string{asJSON, "Host: [::1]:8091"}, 200},
		"the address bar":      {"GET", "", []string{"Sec-Fetch-Site: none"}, 200},
		"another site":         {"POST", "{}", []string{asJSON, "Origin: https://other.example"}, 403},
		"another port":         {"POST", "{}", []string{asJSON, "Origin: http://127.0.0.1:8090"}, 403},
		"a sandboxed frame":    {"POST", "{}", []string{asJSON, "Origin: null"}, 403},
		"an image tag":         {"GET", "", []string{"Sec-Fetch-Site: cross-site"}, 403},
		"a sibling site":       {"DELETE", "", []string{"Sec-Fetch-Site: same-site"}, 403},
		"a preflight":          {"OPTIONS", "", []string{"Origin: https://other.example"}, 403},
		"DNS rebinding":        {"POST", "{}", []string{asJSON, "Host: other.example:8091", "Origin: http://other.example:8091"}, 403},
		"rebinding, reading":   {"GET", "", []string{"Host: other.example:8091", "Sec-Fetch-Site: same-origin"}, 403},
		"a lookalike name":     {"GET", "", []string{"Host: localhost.other.example"}, 403},
		"a lookalike suffix":   {"GET", "", []string{"Host: notlocalhost"}, 403},
		"a lookalike address":  {"GET", "", []string{"Host: 127.0.0.1.other.example"}, 403},
		"a text form":          {"POST", "{}", []string{"Content-Type: text/plain"}, 415},
		"text that names JSON": {"POST", "{}", []string{"Content-Type: text/plain; a=application/json"}, 415},
		"an empty form":        {"POST", "", []string{"Content-Type: application/x-www-form-urlencoded"}, 415},
		"an untyped body":      {"POST", "{}", nil, 415},
	} {
		rig := newGuardRig("")
		answer := rig.ask(c.method, "/api/act", c.body, c.headers...)
		if answer.Code != c.want || (rig.acted == 1) != (c.want == 200) {
			t.Errorf("%s: status %d after %d calls, want %d: %s", name, answer.Code, rig.acted, c.want, answer.Body)
		}
		if allowed := answer.Header().Get("Access-Control-Allow-Origin"); allowed != "" {
			t.Errorf("%s: the answer is open to %s", name, allowed)
		}
	}
}

func TestTokenGuardsAllButHealth(t *testing.T) {
	rig := newGuardRig("s3cret")
	for _, path := range []string{"/metrics", "/api/stats", "/api/act"} {
		for credential, want := range map[string]int{
			"": 401, "Bearer ": 401, "Bearer s3cre": 401, "Bearer s3crets": 401, "Basic s3cret": 401, "s3cret": 401,
			"Bearer s3cret": 200, "bearer  s3cret": 200,
		} {
			if got := rig.ask("GET", path, "", "Authorization: "+credential, "Host: tiles.example").Code; got != want {
				t.Errorf("%s with %q: status %d, want %d", path, credential, got, want)
			}
		}
	}
	for _, path := range []string{"/healthz", "/readyz"} {
		if got := rig.ask("HEAD", path, "", "Host: pod.example").Code; got != 200 {
			t.Errorf("%s: status %d", path, got)
		}
	}
	rig.config.Admin.Token = "rotated"
	if got := rig.ask("GET", "/metrics", "", "Authorization: Bearer s3cret").Code; got != 401 {
		t.Errorf("the old token got status %d after a reload", got)
	}
}

func TestPublicListenerStaysShutWhenTheTokenIsRemoved(t *testing.T) {
	rig := newGuardRig("")
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 8091})
	answer := httptest.NewRecorder()
	rig.ServeHTTP(answer, httptest.NewRequestWithContext(ctx, "GET", "http://localhost/api/act", nil))
	if answer.Code != 403 || rig.acted != 0 {
		t.Errorf("status %d after %d calls", answer.Code, rig.acted)
	}
}

func TestReadinessAndStats(t *testing.T) {
	rig := newGuardRig("")
	rig.ready = false
	if ready, alive := rig.ask("GET", "/readyz", "").Code, rig.ask("GET", "/healthz", "").Code; ready != 503 || alive != 200 {
		t.Errorf("before serving: /readyz %d, /healthz %d", ready, alive)
	}
	if body := rig.ask("GET", "/api/stats", "").Body.String(); !strings.Contains(body, `"version":"1.2.3"`) {
		t.Errorf("stats: %s", body)
	}
}

func TestEveryAPIRouteNeedsTheToken(t *testing.T) {
	rig, routes := newGuardRig("sesame"), 0
	_ = chi.Walk(rig.Handler.(chi.Router), func(method, route string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		if strings.HasPrefix(route, "/api/") && route != "/api/act" {
			if routes++; rig.ask(method, route, "").Code != http.StatusUnauthorized {
				t.Errorf("%s %s is open", method, route)
			}
		}
		return nil
	})
	if routes < 11 {
		t.Errorf("only %d routes were tried", routes)
	}
}
