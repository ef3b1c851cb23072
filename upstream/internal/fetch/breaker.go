package fetch

import (
	"slices"
	"sync"
	"time"
)

const (
	tripAfterTiles = 10
	probeInterval  = time.Second
)

// breaker opens when tripAfterTiles different tiles fail with no success between
// them, so one bad tile cannot open it however often it is asked for. While open
// it lets one probe through each probeInterval, even if the last one still hangs.
type breaker struct {
	mu        sync.Mutex
	failed    []uint64
	nextProbe time.Time
}

func (b *breaker) isOpen() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.failed) >= tripAfterTiles
}

// allows reports whether a fetch may be sent now. With claim, it uses up the probe.
func (b *breaker) allows(now time.Time, claim bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.failed) < tripAfterTiles {
		return true
	}
	if now.Before(b.nextProbe) {
		return false
	}
	if claim {
		b.nextProbe = now.Add(probeInterval)
	}
	return true
}

// fail records a failed tile, and reports whether the breaker is open.
func (b *breaker) fail(tileID uint64, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.failed) < tripAfterTiles && !slices.Contains(b.failed, tileID) {
		b.failed = append(b.failed, tileID)
		b.nextProbe = now.Add(probeInterval)
	}
	return len(b.failed) >= tripAfterTiles
}

func (b *breaker) succeed() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failed = nil
}
