// Package wait has the sleeps of background work, which end with its context.
package wait

import (
	"context"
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
