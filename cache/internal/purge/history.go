package purge

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/cache/internal/region"
)

// A node that restarts empty or from a snapshot has lost purges. A proxy that was in sync with it
// until then has them all, and puts them back. If there is no such proxy, nobody can tell what was
// purged, so a rule is made that has every older tile checked with the origin.

// shortOutage is how long a proxy can be out of touch with Redis and still count as having every purge.
const shortOutage = 5 * time.Second

// history is what a node holds about its own rules.
type history struct {
	began  int64 // it has every purge since this time, unless lostAt is set
	lostAt int64 // when it was found to have lost some, until they are put back or older tiles are distrusted
	// starts counts the proxies that have started, so that a proxy can tell a snapshot from before its last run.
	starts int64
	// inUse is cleared by a proxy that stops, and set by any that runs. If a snapshot has it, purges may have followed.
	inUse bool
	run   string // the server's run_id, which changes when it restarts
}

const historyFormat = "1 %d %d %d %t %q"

func (h history) String() string {
	return withChecksum(fmt.Sprintf(historyFormat, h.began, h.lostAt, h.starts, h.inUse, h.run))
}

func parseHistory(text string) (h history, ok bool) {
	_, err := fmt.Sscanf(text, historyFormat, &h.began, &h.lostAt, &h.starts, &h.inUse, &h.run)
	return h, err == nil && h.String() == text
}

// savedHistory is the part of the nodes' history that a proxy keeps on its disk. It is zero until it has met a node.
type savedHistory struct{ began, starts int64 }

// knownHistory is what this proxy knows of the history, which is the same for all its nodes.
type knownHistory struct {
	mu sync.Mutex
	savedHistory
	counted bool // this proxy's start is among the starts
	// When this process last had every purge, and the time of each other proxy's heartbeat then.
	confirmedAt time.Time
	peers       map[string]int64
}

func (k *knownHistory) get() savedHistory {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.savedHistory
}

// hasEveryPurge reports whether this proxy has all that a node may have lost. After a long outage, another
// proxy may have purged without our hearing of it, so each must be back, and so have put back its own.
func (k *knownHistory) hasEveryPurge(h history, peers map[string]int64) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.confirmedAt.IsZero() || k.began > h.began {
		return false
	}
	for name, at := range k.peers {
		if peers[name] <= at && time.Since(k.confirmedAt) > shortOutage {
			return false
		}
	}
	return true
}

// confirm notes that this proxy has every purge of a history, and returns what the node should now hold.
func (k *knownHistory) confirm(h history, peers map[string]int64) savedHistory {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.confirmedAt, k.peers = time.Now(), peers
	k.began = min(cmp.Or(k.began, h.began), h.began)
	next := savedHistory{k.began, max(k.starts, h.starts)}
	if !k.counted {
		next.starts++
	}
	return next
}

// stored notes that a node holds what confirm returned.
func (k *knownHistory) stored(r savedHistory) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.starts, k.counted = max(k.starts, r.starts), true
}

// examineHistory reads a node's history, and marks it if the node has lost purges since it was written.
func (sy *syncer) examineHistory(ctx context.Context, stored string, hasRules bool) (history, error) {
	known := sy.store.history.get()
	h, readable := parseHistory(stored)
	if !readable {
		return history{began: max(sy.store.fastestNow(), known.began+1)}, nil
	}
	isOldSnapshot := h.began == known.began && h.starts < known.starts
	lost := !hasRules || isOldSnapshot
	if !lost && h.inUse && h.run != sy.server["run_id"] {
		persistence, err := sy.node.Info(ctx, "persistence")
		if err != nil {
			return history{}, err
		}
		lost = persistence["aof_enabled"] != "1"
	}
	if lost && h.lostAt == 0 {
		h.lostAt = sy.store.fastestNow()
	}
	return h, nil
}

// settleHistory runs once we have read the node's rules. restored says that it now has ours too.
//
// If purges are missing that we cannot be sure to have, it gives the other proxies time to put them back,
// during which missingSince is set. After that it has the older tiles checked with the origin.
func (sy *syncer) settleHistory(ctx context.Context, h history, restored, staying bool) error {
	s := sy.store
	known, missingBefore := s.history.get(), h.lostAt
	if known.began != 0 && h.began > known.began {
		missingBefore = max(missingBefore, h.began)
	}
	if missingBefore != 0 && !s.history.hasEveryPurge(h, sy.peers) {
		if sy.missingSince.IsZero() {
			sy.missingSince = time.Now()
		}
		if time.Since(sy.missingSince) < restoreTime || sy.justStarted() {
			return nil
		}
		s.log.Warn(`a Redis node has lost its purge history, so older tiles are checked with the origin before they are served; "appendonly yes" prevents this`,
			"node", sy.node.Name, "before", time.Unix(0, missingBefore).UTC())
		s.distrustTilesBefore(missingBefore)
		restored = false // until the next sync has given the node that rule
	}
	sy.missingSince = time.Time{}
	next := s.history.confirm(h, sy.peers)
	if !restored {
		return nil
	}
	err := sy.writeHistory(ctx, history{began: next.began, starts: next.starts, inUse: staying, run: sy.server["run_id"]}, h.String())
	if err == nil {
		s.history.stored(next)
	}
	if s.history.get() != known {
		_ = s.save() // a failure is logged, and tried again
	}
	return err
}

func (s *Store) distrustTilesBefore(at int64) {
	s.lostHistories.Add(1)
	s.learn([]*rule{{
		id: derivedID(at, []byte("lost history")), layer: everyLayer, effect: effect{verdict: Unverified, zoom: region.AllZooms},
		expires: max(at, s.horizon()) + horizonSlack,
	}})
	_ = s.save() // a failure is logged, and tried again
}

// writeHistory replaces the node's history, if that differs from what is stored.
func (sy *syncer) writeHistory(ctx context.Context, h history, stored string) error {
	if h.String() == stored {
		return nil
	}
	return sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		// From now on, a history with no rules beside it means that they were evicted.
		if err := c.HSetNX(ctx, sy.rulesKey, stampField, rand.Text()).Err(); err != nil {
			return err
		}
		return c.Set(ctx, sy.historyKey, h.String(), 0).Err()
	})
}
