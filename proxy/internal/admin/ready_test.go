package admin

import (
	"net/http/httptest"
	"testing"
	"time"

	"foretile/upstream"
)

type discovering struct {
	Catalog
	complete bool
}

func (d *discovering) Complete() bool            { return d.complete }
func (d *discovering) Layers() []*upstream.Layer { return nil }

func TestReadinessWaitsForLayersOnceAndNotForEver(t *testing.T) {
	catalog, serving := &discovering{}, true
	newReadiness := func(age time.Duration) *readiness {
		return &readiness{serving: func() bool { return serving }, catalog: catalog, started: time.Now().Add(-age)}
	}
	expect := func(when string, r *readiness, target string, want int) {
		t.Helper()
		answer := httptest.NewRecorder()
		r.ServeHTTP(answer, httptest.NewRequest("GET", target, nil))
		if answer.Code != want {
			t.Errorf("%s, %s gives %d", when, target, answer.Code)
		}
	}
	young := newReadiness(-time.Hour)
	expect("during discovery", young, "/readyz", 200)
	expect("during discovery", young, "/readyz?layers", 503)
	expect("after too long a discovery", newReadiness(2*maxLayersWait), "/readyz?layers", 200)
	catalog.complete = true
	expect("after discovery", young, "/readyz?layers", 200)
	catalog.complete = false
	expect("with an origin added", young, "/readyz?layers", 200)
	serving = false
	expect("while stopping", young, "/readyz?layers", 503)
}
