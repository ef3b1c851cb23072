package auth

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"foretile/config"
	"foretile/test/rig"
	"foretile/upstream"
)

// issuer is a jwks_url that needs no network, so that it works under a fake clock.
type issuer struct {
	mu      sync.Mutex
	answer  rig.Fault
	fetches int
}

func (i *issuer) set(answer rig.Fault) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.answer = answer
}

func (i *issuer) count() int {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.fetches
}

func (i *issuer) RoundTrip(r *http.Request) (*http.Response, error) {
	i.mu.Lock()
	answer := i.answer
	i.fetches++
	i.mu.Unlock()
	recorder := httptest.NewRecorder()
	answer(recorder, r, nil)
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return recorder.Result(), nil
}

// guard is a checker, and the layer "roads" of its config.
type guard struct {
	*Checker
	t     testing.TB
	roads upstream.Part
}

func newGuard(t testing.TB, rule string, keys *issuer) *guard {
	g := &guard{Checker: NewChecker(keys, slog.New(slog.DiscardHandler)), t: t}
	t.Cleanup(g.Close)
	g.setRule(rule)
	return g
}

func (g *guard) setRule(rule string) {
	cfg, err := config.Parse("test", []byte("layers: {roads: {url: 'http://tiles/{z}/{x}/{y}', auth: "+rule+"}}"), nil)
	if err != nil {
		g.t.Fatal(err)
	}
	g.Reload(cfg)
	g.roads = upstream.Part{Layer: "roads", Auth: cfg.Layers["roads"].Auth}
}

// expect presents a token both ways, so the second check is of a remembered one.
func (g *guard) expect(name, token string, want Decision) {
	g.t.Helper()
	for _, given := range []Credentials{{Key: token}, {Authorization: "Bearer " + token}} {
		if got := g.Check(given, Ask, g.roads).Decision; got != want {
			_, message := got.Denial()
			g.t.Errorf("%s: the decision is %d, want %d (if it denies: %s)", name, got, want, message)
		}
	}
}
