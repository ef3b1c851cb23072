package budget

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

// newBudget has 64 MiB for large bodies and 32 for the rest, of which 32 need no borrowing.
func newBudget() (b *Budget, table *Table[int, string], lent func() int64) {
	b = New(256*mib, func(func() int64) {})
	return b, NewTable[int, string](b), b.borrowed.Load
}

func fill(table *Table[int, string], client uint64, size int64) (holds []*Hold[int, string]) {
	for {
		hold := table.Add("", client, size, false)
		if hold == nil {
			return holds
		}
		holds = append(holds, hold)
	}
}

func TestOneClientOrSizeCannotTakeAllTheRoom(t *testing.T) {
	_, table, lent := newBudget()
	for _, c := range []struct {
		client uint64
		size   int64
		want   int
	}{{1, 8 * mib, 6}, {2, 8 * mib, 2}, {3, 8 * mib, 0}, {1, mib, 24}, {3, mib, 6}, {4, mib, 2}, {5, mib / 4, 4}} {
		if holds := fill(table, c.client, c.size); len(holds) != c.want {
			t.Errorf("%+v: %d fitted", c, len(holds))
		}
	}
	if lent() != 65*mib {
		t.Errorf("%d bytes are borrowed", lent())
	}
}

func TestABodyOverTheWholeBudgetPassesAlone(t *testing.T) {
	if _, table, _ := newBudget(); len(fill(table, 1, 1<<30)) != 1 {
		t.Error("it did not")
	}
}

func TestAWaitEndsSoonUnlessRoomIsComing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, table, _ := newBudget()
		holds := fill(table, 1, 8*mib)
		wait := func(skipMinWait bool) (bool, time.Duration) {
			ctx, claim := b.NewClaim(t.Context(), 1)
			defer claim.Release()
			if skipMinWait {
				claim.SkipMinWait()
			}
			began := time.Now()
			return Reserve(ctx, 8*mib), time.Since(began)
		}
		for _, c := range []struct {
			skipMinWait bool
			want        time.Duration
		}{{true, maxStall}, {true, 0}, {false, minWait}} {
			if granted, took := wait(c.skipMinWait); granted || took != c.want {
				t.Errorf("%+v: %t after %v", c, granted, took)
			}
		}
		holds[0].Release()
		ctx, slowOrigin := b.NewClaim(t.Context(), 1)
		Reserve(ctx, 8*mib)
		time.AfterFunc(7*time.Second, slowOrigin.Release)
		if granted, took := wait(true); !granted || took != 7*time.Second {
			t.Errorf("behind a body on its way in: %t after %v", granted, took)
		}
	})
}

func TestAllRoomComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, table, lent := newBudget()
		random := rand.New(rand.NewPCG(5, 6))
		var all sync.WaitGroup
		for range 2000 {
			client, key, size := random.Uint64N(3), random.IntN(20), Small+random.Int64N(3*mib)
			patience, held := time.Duration(random.IntN(3000))*time.Millisecond, time.Duration(random.IntN(900))*time.Millisecond
			all.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				ctx, claim := b.NewClaim(ctx, client)
				hold := table.Find(key)
				if hold == nil && Reserve(ctx, size) {
					hold = table.Add("", client, size, true)
					hold.List(key)
				}
				claim.Release()
				time.Sleep(held)
				hold.Release()
			})
			time.Sleep(time.Duration(random.IntN(2)) * time.Millisecond)
		}
		all.Wait()
		if s := b.Stats(); s.Bytes != 0 || s.Waiting != 0 || lent() != 0 || len(table.listed)+len(b.large.clients)+len(b.medium.clients) != 0 {
			t.Errorf("what is left is %+v", s)
		}
	})
}

func TestReadAllTakesRoomForWhatItReadsWhateverItExpected(t *testing.T) {
	const limit = 3 * mib
	for _, size := range []int{0, 1, Small, Small + 1, Large, Large + 1, limit, limit + 1} {
		for _, expected := range []int64{-1, 0, int64(size / 2), int64(size), limit} {
			b, _, _ := newBudget()
			ctx, claim := b.NewClaim(t.Context(), 1)
			want := bytes.Repeat([]byte{7}, size)
			got, err := ReadAll(ctx, iotest.DataErrReader(bytes.NewReader(want)), expected, limit)
			room := int64(size)
			if size <= Small {
				room = 0
			}
			if size > limit != errors.Is(err, ErrTooLarge) || err == nil && (!bytes.Equal(got, want) || b.Stats().Bytes != room) {
				t.Errorf("%d bytes, expected as %d: got %d, %v, and %+v", size, expected, len(got), err, b.Stats())
			}
			if claim.Release(); b.Stats().Bytes != 0 {
				t.Errorf("%d bytes, expected as %d: room was kept", size, expected)
			}
		}
	}
}

func zip(parts ...[]byte) []byte {
	var out bytes.Buffer
	for _, part := range parts {
		w := gzip.NewWriter(&out)
		_, _ = w.Write(part)
		_ = w.Close()
	}
	return out.Bytes()
}

func TestAStreamThatUnderstatesItsLengthIsCountedWhole(t *testing.T) {
	b, _, _ := newBudget()
	plain, hold, err := NewInflater(b).Inflate(t.Context(), 1, "name", zip(make([]byte, 2*mib), []byte("end")))
	if err != nil || len(plain) != 2*mib+3 || b.Stats().Bytes != 2*mib+3 {
		t.Fatalf("%d bytes, %v, and %+v", len(plain), err, b.Stats())
	}
	hold.Release()
}

func FuzzGunzip(f *testing.F) {
	f.Add(zip([]byte("one"), []byte("two")))
	f.Add(zip(make([]byte, 5000)))
	f.Add(zip(nil)[:10])
	f.Fuzz(func(t *testing.T, compressed []byte) {
		const limit = 4096
		got, err := Gunzip(t.Context(), compressed, limit)
		var want []byte
		reader, wantErr := gzip.NewReader(bytes.NewReader(compressed))
		if wantErr == nil {
			want, wantErr = io.ReadAll(io.LimitReader(reader, limit+1))
		}
		if wantErr == nil && len(want) <= limit && (err != nil || !bytes.Equal(got, want)) || err == nil && len(got) > limit {
			t.Errorf("got %d bytes and %v, want %d", len(got), err, len(want))
		}
	})
}
