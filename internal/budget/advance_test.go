package budget

import (
	"bytes"
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

func TestReservationsComeOutOfAnAdvanceAndAreNeverRefused(t *testing.T) {
	b, table, _ := newBudget()
	ctx, claim := b.NewClaim(t.Context(), 1)
	if !claim.Advance(ctx, 5*mib, 9) || !Reserve(ctx, 4*mib) || b.Stats().Bytes != 5*mib {
		t.Fatalf("an advance of 5 MiB, of which 4 are used: %+v", b.Stats())
	}
	fill(table, 1, mib)
	fill(table, 1, 8*mib)
	others := b.Stats().Bytes - 5*mib
	if !Reserve(ctx, mib) || !TryReserve(ctx, 2*mib) || b.Stats().Bytes != others+7*mib {
		t.Errorf("after going 2 MiB past it, the claim has %d bytes", b.Stats().Bytes-others)
	}
	resize(ctx, 4*mib, 0)
	if b.Stats().Bytes != others+5*mib {
		t.Errorf("back within it, the claim has %d bytes", b.Stats().Bytes-others)
	}
	claim.Release()
	if b.Stats().Bytes != others {
		t.Errorf("%d bytes were not released", b.Stats().Bytes-others)
	}
}

// readerFunc is a reader that gives nothing, and notes that it was reached.
type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) { f(); return 0, io.EOF }

func TestABodyOfUnknownLengthStaysWithinAnAdvanceThatItFits(t *testing.T) {
	b, _, _ := newBudget()
	ctx, claim := b.NewClaim(t.Context(), 1)
	claim.Advance(ctx, 5*mib, 9)
	var atEnd int64
	r := io.MultiReader(bytes.NewReader(make([]byte, 3*mib)), readerFunc(func() { atEnd = b.Stats().Bytes }))
	if body, err := ReadAll(ctx, r, -1, 64*mib); len(body) != 3*mib || err != nil || atEnd != 5*mib {
		t.Errorf("it read %d bytes in %d of room: %v", len(body), atEnd, err)
	}
}

func TestAdvancesWaitWithoutLimitAndOneAlwaysGoesAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, table, _ := newBudget()
		fill(table, 1, 100*mib) // and never gives it back
		granted := make(chan string, 4)
		advance := func(ctx context.Context, name string, background bool) *Claim {
			ctx, claim := b.NewClaim(ctx, 1)
			if !background {
				claim.Raise()
			}
			go func() {
				if claim.Advance(ctx, 5*mib, 9) {
					granted <- name
				}
			}()
			synctest.Wait()
			return claim
		}
		leaving, leave := context.WithCancel(t.Context())
		claims := map[string]*Claim{"first": advance(t.Context(), "first", true)}
		claims["seed"] = advance(t.Context(), "seed", true)
		claims["raised"] = advance(t.Context(), "raised", true)
		advance(leaving, "gone", false)
		claims["client"] = advance(t.Context(), "client", false)
		claims["raised"].Raise()
		leave()
		for _, want := range []string{"first", "raised", "client", "seed"} {
			time.Sleep(time.Hour)
			if got := <-granted; got != want || len(granted) > 0 {
				t.Fatalf("%s and %d more went ahead, want %s alone", got, len(granted), want)
			}
			claims[want].Release()
		}
		if stats := b.Stats(); stats.Bytes != 100*mib || stats.Waiting != 0 || stats.Refused != 0 {
			t.Errorf("%+v", stats)
		}
	})
}
