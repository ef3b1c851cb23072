// Package wait has the sleeps and waits that end early with their context.
package wait

import (
	"context"
	"sync"
	"time"
)

// For sleeps, and reports false if ctx ended first.
func For(ctx context.Context, d time.Duration) bool { return ForOrUntil(ctx, d, nil) }

// ForOrUntil is For that wake can cut short.
func ForOrUntil(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
		return false
	}
	return true
}

// Wake never waits. With a buffer of one, a wake-up is kept until the sleeper looks, and several count as one.
func Wake(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// Group returns when the group is done or ctx ends.
func Group(ctx context.Context, group *sync.WaitGroup) {
	done := make(chan struct{})
	go func() { group.Wait(); close(done) }()
	select {
	case <-done:
	case <-ctx.Done():
	}
}
