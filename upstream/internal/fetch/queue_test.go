package fetch

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// waitingRoom starts turns in a known order, inside a synctest bubble.
type waitingRoom struct {
	*host
	ctx context.Context

	mu              sync.Mutex
	served, refused []*Turn
}

func newWaitingRoom(t *testing.T, slots, places int, layers ...string) *waitingRoom {
	r := &waitingRoom{host: &host{}, ctx: t.Context()}
	r.queue.resize(slots, places)
	for _, layer := range layers {
		r.queue.addLayer(layer)
	}
	return r
}

func (r *waitingRoom) ask(n int, layer string, client uint64, priority Priority) (turns []*Turn) {
	for range n {
		turn := &Turn{host: r.host, layer: layer, client: client, priority: priority}
		go func() {
			err := turn.Wait(r.ctx)
			r.mu.Lock()
			defer r.mu.Unlock()
			if err == nil {
				r.served = append(r.served, turn)
			} else if errors.Is(err, errQueueFull) {
				r.refused = append(r.refused, turn)
			}
		}()
		synctest.Wait()
		turns = append(turns, turn)
	}
	return turns
}

// finish ends the oldest fetches one by one, and returns the turns that took their places.
func (r *waitingRoom) finish(n int) (next []*Turn) {
	for range n {
		oldest, before := r.served[0], len(r.served)-1
		r.served = r.served[1:]
		oldest.Release()
		synctest.Wait()
		next = append(next, r.served[before:]...)
	}
	return next
}

func TestQueueServesByPriorityAndARaisedTurnMovesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWaitingRoom(t, 1, 10, "a")
		var turns []*Turn
		for _, priority := range []Priority{Demand, Seed, Prefetch, Prefetch, Refresh, Demand} {
			turns = append(turns, r.ask(1, "a", 0, priority)...)
		}
		turns[3].Join(turns[3].client, Demand)
		if !slices.Equal(r.finish(5), []*Turn{turns[5], turns[3], turns[4], turns[2], turns[1]}) {
			t.Error("the order is wrong")
		}
	})
}

func TestBackgroundWorkLeavesRoomForClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWaitingRoom(t, 8, 100, "a")
		for _, c := range []struct {
			priority Priority
			active   int
		}{{Seed, 7}, {Prefetch, 7}, {Demand, 8}} {
			if r.ask(10, "a", 0, c.priority); len(r.served) != c.active {
				t.Errorf("priority %d filled %d slots, want %d", c.priority, len(r.served), c.active)
			}
		}
	})
}

func TestClientsTakeTurnsAcrossLayers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWaitingRoom(t, 1, 100, "a")
		for _, layer := range []string{"a", "b", "c", "d"} {
			r.ask(10, layer, 1, Demand)
		}
		r.ask(2, "a", 2, Demand)
		r.ask(1, "b", 3, Demand)
		var clients []uint64
		for _, turn := range r.finish(7) {
			clients = append(clients, turn.client)
		}
		if !slices.Equal(clients, []uint64{1, 2, 3, 1, 2, 1, 1}) {
			t.Errorf("the clients were served in the order %v", clients)
		}
	})
}

func TestJoiningAHeavyClientsFetchBringsItForward(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWaitingRoom(t, 1, 100, "a")
		heavy, light := r.ask(50, "a", 1, Demand), r.ask(1, "a", 2, Demand)
		heavy[49].Join(3, Demand)
		light[0].Join(1, Demand) // which must not put it back
		if !slices.Equal(r.finish(3), []*Turn{heavy[1], light[0], heavy[49]}) {
			t.Error("a joined turn did not come in the first round")
		}
	})
}

func TestAFullQueueRefusesItsHeaviestClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWaitingRoom(t, 1, 6, "a")
		heavy := r.ask(8, "a", 1, Demand)
		light := r.ask(4, "a", 2, Demand)
		if want := []*Turn{heavy[7], heavy[6], heavy[5], heavy[4], light[3]}; !slices.Equal(r.refused, want) {
			t.Errorf("%d were refused, and not the newest of the heaviest each time", len(r.refused))
		}
	})
}

func TestLayersLeaveSlotsForEachOther(t *testing.T) {
	for _, c := range []struct {
		slots  int
		layers []string
		want   []int
	}{
		{32, []string{"a"}, []int{32}},
		{32, []string{"a", "b", "c"}, []int{28, 3, 1}},
		{8, []string{"a", "b"}, []int{7, 1}},
		{2, []string{"a", "b"}, []int{1, 1}},
		{1, []string{"a", "b"}, []int{1, 0}},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newWaitingRoom(t, c.slots, 1000, c.layers...)
			var held []int
			for _, layer := range c.layers {
				r.ask(40, layer, 1, Demand)
				held = append(held, r.queue.held[layer])
			}
			if !slices.Equal(held, c.want) {
				t.Errorf("of %d slots, the layers hold %v, want %v", c.slots, held, c.want)
			}
		})
	}
}

func TestAnOverloadedLayerIsSlowedDownAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWaitingRoom(t, 32, 1000, "a")
		r.ask(500, "a", 1, Demand)
		started := time.Now()
		time.Sleep(time.Millisecond)
		for range 5 { // one round counts once
			r.queue.slowDown("a", started)
		}
		if r.finish(32); len(r.served) != 16 {
			t.Errorf("%d fetches at once after an overload, want 16", len(r.served))
		}
		time.Sleep(minDoubling)
		if r.finish(1); len(r.served) != 32 {
			t.Errorf("%d fetches at once after a quiet spell, want 32", len(r.served))
		}
	})
}

func TestTheQueueLosesNoSlotAndPassesNoLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, random := newWaitingRoom(t, 6, 20, "a", "b", "c"), rand.New(rand.NewPCG(1, 2))
		var active atomic.Int32
		var all sync.WaitGroup
		upTo := func(ms int) time.Duration { return time.Duration(random.IntN(ms)) * time.Millisecond }
		for range 3000 {
			turn := &Turn{host: r.host, layer: string(rune('a' + random.IntN(3))), client: random.Uint64N(4), priority: Priority(random.IntN(4))}
			patience, work, joiner := upTo(60), upTo(20), random.Uint64N(8)
			time.AfterFunc(upTo(30), func() { turn.Join(joiner, Priority(joiner%4)) })
			all.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				if turn.Wait(ctx) != nil {
					return
				}
				defer turn.Release()
				defer active.Add(-1)
				if active.Add(1) > 6 {
					t.Error("over the limit")
				}
				time.Sleep(work)
			})
			time.Sleep(upTo(2))
		}
		all.Wait()
		if load := r.queue.load(); load.Active != 0 || load.Queued != 0 || len(r.queue.held) != 0 {
			t.Errorf("what is left is %+v and %v", load, r.queue.held)
		}
	})
}
