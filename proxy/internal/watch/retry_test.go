package watch

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// pausesAfter returns the pause that follows each of some failed attempts, which take so long, on a fake clock.
func pausesAfter(t *testing.T, retry Retry, attempts ...time.Duration) (pauses []time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var failedAt time.Time
		retry.Forever(ctx, func(context.Context) error {
			if !failedAt.IsZero() {
				pauses = append(pauses, time.Since(failedAt))
			}
			if len(pauses) == len(attempts) {
				cancel()
				return ctx.Err()
			}
			time.Sleep(attempts[len(pauses)])
			return errors.ErrUnsupported
		}, func(err error) {
			if !errors.Is(err, errors.ErrUnsupported) {
				t.Errorf("the end of the context was reported as a failure: %v", err)
			}
			failedAt = time.Now()
		})
	})
	return pauses
}

func TestPausesDoubleUntilAnAttemptLasts(t *testing.T) {
	const ms = time.Millisecond
	attempts := []time.Duration{0, 0, 0, 0, 0, time.Second, 0}
	want := []time.Duration{100 * ms, 200 * ms, 400 * ms, 500 * ms, 500 * ms, 100 * ms, 200 * ms}
	if got := pausesAfter(t, Retry{Longest: 500 * ms}, attempts...); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	jittered := pausesAfter(t, Retry{Longest: 500 * ms, Jitter: true}, attempts...)
	inRange := func(got, plain time.Duration) bool { return got >= plain && got < plain*5/4 }
	if !slices.EqualFunc(jittered, want, inRange) || slices.Equal(jittered, want) {
		t.Errorf("with jitter, got %v for %v", jittered, want)
	}
}
