package fetch

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"foretile/config"
	"foretile/tile"
)

// madeUpOrigin runs inside a synctest bubble, so that minutes of faults take no time.
type madeUpOrigin struct {
	*Guard
	sent atomic.Int64

	mu    sync.Mutex
	fault func(context.Context, tile.Coord) error
}

const drawTime = 20 * time.Millisecond

func withOrigin(t *testing.T, test func(*testing.T, *madeUpOrigin)) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := NewClient(config.Default().Upstream, "test", slog.New(slog.DiscardHandler))
		defer client.Close()
		o := &madeUpOrigin{}
		o.Guard = client.NewGuard("tiles", "streets", o.draw)
		test(t, o)
	})
}

func (o *madeUpOrigin) setFault(fault func(context.Context, tile.Coord) error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.fault = fault
}

func (o *madeUpOrigin) draw(ctx context.Context, at tile.Coord) error {
	o.sent.Add(1)
	time.Sleep(drawTime)
	o.mu.Lock()
	fault := o.fault
	o.mu.Unlock()
	if fault == nil {
		return nil
	}
	return fault(ctx, at)
}

func (o *madeUpOrigin) get(client uint64, x, y int) *Error {
	a := Attempt{At: tile.Coord{Z: 12, X: uint32(x), Y: uint32(y)}, Client: client}
	return o.Do(context.Background(), a, func(ctx context.Context) error { return o.draw(ctx, a.At) })
}

func answering(status int, where func(x, y uint32) bool) func(context.Context, tile.Coord) error {
	return func(_ context.Context, at tile.Coord) error {
		if where == nil || where(at.X, at.Y) {
			failure := StatusError(&http.Response{StatusCode: status})
			failure.Personal = status == http.StatusForbidden
			return failure
		}
		return nil
	}
}

func refusing(context.Context, tile.Coord) error {
	return &Error{Reason: Unreachable, Message: "refused"}
}

func hanging(ctx context.Context, _ tile.Coord) error {
	<-ctx.Done()
	return Describe(ctx.Err())
}

// The bound is that of a plain circuit breaker: ten tiles, and then one a second.
func TestADeadOriginGetsTenFetchesAndThenOneASecond(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for name, walk := range map[string]func(i int) (client uint64, x, y int){
		"a row":        func(i int) (uint64, int, int) { return 1, i, 7 },
		"row by row":   func(i int) (uint64, int, int) { return 1, i % 30, i / 30 },
		"at random":    func(int) (uint64, int, int) { return 1, random.IntN(4096), random.IntN(4096) },
		"many clients": func(i int) (uint64, int, int) { return uint64(i), random.IntN(4096), random.IntN(4096) },
		"ten tiles":    func(i int) (uint64, int, int) { return uint64(i % 3), i % 10, 0 },
	} {
		for _, fault := range []func(context.Context, tile.Coord) error{answering(500, nil), refusing} {
			withOrigin(t, func(t *testing.T, o *madeUpOrigin) {
				_ = o.get(1, 0, 0)
				o.sent.Store(0)
				o.setFault(fault)
				for i, began := 0, time.Now(); i < 3000; i++ {
					_ = o.get(walk(i))
					time.Sleep(10 * time.Millisecond)
					if most := 10 + int64(time.Since(began)/time.Second); o.sent.Load() > most {
						t.Fatalf("%s: %d fetches in %v", name, o.sent.Load(), time.Since(began))
					}
				}
				o.setFault(nil)
				time.Sleep(2 * probeInterval)
				if failure := o.get(walk(3000)); failure != nil {
					t.Errorf("%s: after its return: %v", name, failure)
				}
			})
		}
	}
}

func TestWalkingABrokenAreaCostsOthersNoTile(t *testing.T) {
	for name, c := range map[string]struct {
		width, height int
		other         uint64
		goodX, goodY  int
	}{
		"a column, and the next":        {1, 400, 1, 101, 100},
		"a row, and the next":           {400, 1, 1, 100, 101},
		"a patch, and far from it":      {20, 20, 1, 900, 900},
		"a patch, and a new client":     {20, 20, 2, 120, 100},
		"a big patch, and a new client": {8, 300, 2, 108, 100},
	} {
		for _, atOnce := range []int{1, 16} {
			withOrigin(t, func(t *testing.T, o *madeUpOrigin) {
				o.setFault(answering(500, func(x, y uint32) bool { return int(x) < 100+c.width && int(y) < 100+c.height }))
				var step atomic.Int64
				var done atomic.Bool
				var walkers sync.WaitGroup
				for range atOnce {
					walkers.Go(func() {
						for ; !done.Load(); time.Sleep(time.Millisecond) {
							i := int(step.Add(1)) % (c.width * c.height)
							_ = o.get(1, 100+i%c.width, 100+i/c.width)
						}
					})
				}
				time.Sleep(300 * time.Millisecond)
				for screen := range 4 {
					var tiles sync.WaitGroup
					for i := range 30 {
						tiles.Go(func() {
							x, y := c.goodX, c.goodY+30*screen+i
							if c.height == 1 {
								x, y = c.goodX+30*screen+i, c.goodY
							}
							if failure := o.get(c.other, x, y); failure != nil {
								t.Errorf("%s, %d at once: %d/%d: %v", name, atOnce, x, y, failure)
							}
						})
					}
					tiles.Wait()
					time.Sleep(700 * time.Millisecond)
				}
				done.Store(true)
				walkers.Wait()
			})
		}
	}
}

func TestOneBadTileIsBackedOffAndHarmsNoOther(t *testing.T) {
	withOrigin(t, func(t *testing.T, o *madeUpOrigin) {
		o.setFault(answering(500, func(x, _ uint32) bool { return x == 5 }))
		for range 60 {
			_ = o.get(1, 5, 5)
		}
		if o.sent.Load() != freeTries || !o.host.stats().Healthy || o.get(1, 6, 5) != nil {
			t.Errorf("%d fetches, and %+v", o.sent.Load(), o.host.stats())
		}
		refresh := Attempt{At: tile.Coord{Z: 12, X: 5, Y: 5}, Priority: Refresh}
		time.Sleep(maxRefreshPause - time.Second)
		if o.HeldBack(refresh) == nil || testing.AllocsPerRun(10, func() { _ = o.HeldBack(refresh) }) > 0 {
			t.Error("a refresh is not held back, or finding that out allocates")
		}
		if time.Sleep(time.Second); o.HeldBack(refresh) != nil {
			t.Error("a refresh is held back for too long")
		}
	})
}

func TestHealthFollowsTheOriginWithNoClientsHelp(t *testing.T) {
	for cause, fault := range map[string]func(context.Context, tile.Coord) error{
		"500": answering(500, nil), "403": answering(403, nil), "refused": refusing, "hangs": hanging,
	} {
		withOrigin(t, func(t *testing.T, o *madeUpOrigin) {
			watch := func(d time.Duration) string {
				for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(time.Second) {
					o.client.Recheck()
				}
				return o.host.stats().Cause
			}
			_ = o.get(1, 0, 0)
			o.setFault(fault)
			var clients sync.WaitGroup
			defer clients.Wait()
			for x := range 3 {
				clients.Go(func() { _ = o.get(1, x, 1) })
			}
			time.Sleep(minHang + time.Second)
			if o.sent.Load() != 4 {
				t.Errorf("%s: %d fetches, though nobody was watching", cause, o.sent.Load())
			}
			if got := watch(10 * time.Second); !strings.Contains(got, cause) {
				t.Errorf("the cause is %q, want %s", got, cause)
			}
			if watch(5*time.Minute) == "" {
				t.Errorf("%s: it was forgotten", cause)
			}
			o.setFault(nil)
			if got := watch(5 * time.Second); got != "" {
				t.Errorf("after its return the cause is %q", got)
			}
		})
	}
}

func TestABrokenAreaLeavesTheHostHealthyAndNamesTheLayer(t *testing.T) {
	withOrigin(t, func(t *testing.T, o *madeUpOrigin) {
		o.setFault(answering(500, func(x, _ uint32) bool { return x == 5 }))
		_ = o.get(1, 0, 0)
		for y := range 3 {
			_ = o.get(1, 5, y)
		}
		for range 6 {
			time.Sleep(time.Second)
			o.client.Recheck()
		}
		if s := o.host.stats(); !s.Healthy || len(s.FailingLayers) != 1 || !strings.Contains(s.FailingLayers[0].Cause, "500") {
			t.Errorf("%+v", s)
		}
	})
}

func TestRetryAfterIsReadInBothForms(t *testing.T) {
	const date = "Tue, 05 May 2026 10:00:00 GMT"
	for text, want := range map[string]time.Duration{
		"120": 2 * time.Minute, "Tue, 05 May 2026 10:00:30 GMT": 30 * time.Second, "99999999999999": maxRetryAfter,
		"": 0, "0": 0, "-5": 0, "soon": 0, "Tue, 05 May 2026 09:00:00 GMT": 0,
	} {
		synctest.Test(t, func(t *testing.T) {
			failure := StatusError(&http.Response{StatusCode: 429, Header: http.Header{"Retry-After": {text}, "Date": {date}}})
			if (failure.Reason == RetryAfter) != (want > 0) || want > 0 && time.Until(failure.RetryAt) != want {
				t.Errorf("%q gave %+v, want %v", text, failure, want)
			}
		})
	}
}

// An origin that is sent too much refuses the excess at once, but on a busy machine those answers may be read last.
func TestRefusalsThatASuccessOvertookHoldNothingBack(t *testing.T) {
	withOrigin(t, func(t *testing.T, o *madeUpOrigin) {
		refuseLate := answering(http.StatusServiceUnavailable, nil)
		o.setFault(func(ctx context.Context, at tile.Coord) error {
			if at.X < 4 || at.X >= 32 {
				return nil
			}
			time.Sleep(time.Millisecond)
			return refuseLate(ctx, at)
		})
		var burst sync.WaitGroup
		for x := range 32 {
			burst.Go(func() { _ = o.get(1, x, 7) })
		}
		burst.Wait()
		if failure := o.get(1, 32, 7); failure != nil {
			t.Errorf("the next tile fails: %v", failure)
		}
	})
}
