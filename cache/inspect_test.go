package cache

import (
	"fmt"
	"testing"
	"time"

	"foretile/tile"
	"foretile/upstream"
)

// expectInspection checks what a request would get, each copy's tier and state, and why the last fetch stored nothing.
func (w *world) expectInspection(at tile.Coord, want string) {
	w.t.Helper()
	found := w.Inspect(w.t.Context(), w.source, at)
	got := found.Result.Outcome.String()
	for _, held := range found.Copies {
		got += fmt.Sprintf(", %s in %s", held.State, held.In)
	}
	if found.Unstored != nil {
		got += ", last " + string(found.Unstored.Reason)
	}
	if got != want {
		w.t.Errorf("got %q, want %q", got, want)
	}
}

func TestInspectFollowsATileThroughItsLife(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.expectInspection(here, "MISS")
		w.expect(here, "MISS origin v0", fetchTime)
		w.expectInspection(here, "HIT, fresh in memory")
		time.Sleep(time.Minute)
		w.expectInspection(here, "STALE, stale in memory")
		w.expectFetches(1) // a real stale hit would have started a refresh
		time.Sleep(time.Hour)
		w.expectInspection(here, "MISS, expired in memory")

		w.expect(here, "MISS origin v0", fetchTime)
		w.purge(true)
		w.expectInspection(here, "STALE, stale in memory")
		w.purge(false)
		w.expectInspection(here, "MISS, purged in memory")
	})
}

func TestInspectSaysWhyTheLastFetchStoredNothing(t *testing.T) {
	inWorld(t, "", 1, func(t *testing.T, w *world) {
		w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore }
		w.expect(here, "MISS origin v0 no-store", fetchTime)
		w.expectInspection(here, "MISS, last no-store")
		w.expectInspection(neighbour, "MISS")

		w.set(func() { w.change = nil })
		w.expect(here, "MISS origin v0", fetchTime)
		w.expectInspection(here, "HIT, fresh in memory")

		w.set(func() { w.failing = true })
		w.expect(far, "origin-error", fetchTime)
		w.expectInspection(far, "MISS, last origin-error")
	})
}
