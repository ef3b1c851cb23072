package purge

import (
	"context"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/codec"
	"foretile/internal/wait"
)

const (
	// forgetAfter is how long a silent proxy's clock still counts.
	forgetAfter = int64(10 * time.Minute)
	// namePrefix starts the name of a proxy that reads version 2 of a rule's record.
	namePrefix = "2-"
)

// A heartbeat is what a proxy tells the others after each sync. Each compares its clock with the
// node's, so all know how their clocks differ, and a purge can be dated by the fastest.
type heartbeat struct {
	at      int64 // by the node's clock
	offset  offset
	horizon int64
	trusts  bool // see syncer.trusted
}

const heartbeatFormat = "1 %d %d %d %d %t"

func (b heartbeat) String() string {
	return withChecksum(fmt.Sprintf(heartbeatFormat, b.at, b.offset.low, b.offset.high, b.horizon, b.trusts))
}

func withChecksum(text string) string {
	return fmt.Sprintf("%s %08x", text, crc32.Checksum([]byte(text), codec.Castagnoli))
}

func parseHeartbeat(text string) (b heartbeat, ok bool) {
	_, err := fmt.Sscanf(text, heartbeatFormat, &b.at, &b.offset.low, &b.offset.high, &b.horizon, &b.trusts)
	return b, err == nil && b.String() == text
}

// skew returns the most by which another proxy's clock may be ahead of ours, and behind it.
func (s *Store) skew() (ahead, behind int64) {
	for _, sy := range s.syncers {
		ahead, behind = max(ahead, sy.ahead.Load()), max(behind, sy.behind.Load())
	}
	return ahead, behind
}

// fastestNow returns the time on the fastest clock among the proxies.
func (s *Store) fastestNow() int64 {
	ahead, _ := s.skew()
	return s.clock.latest() + ahead
}

// hasOlderPeer reports a running proxy that reads only version 1 of a rule's record.
func (s *Store) hasOlderPeer() bool {
	return slices.ContainsFunc(s.syncers, func(sy *syncer) bool { return sy.olderPeer.Load() })
}

// readClock returns the node's time, and narrows down our offset from it.
func (sy *syncer) readClock(ctx context.Context) (int64, error) {
	c, err := sy.node.ServerOf(ctx, sy.proxiesKey) // every proxy must ask the same one
	if err != nil {
		return 0, err
	}
	before := sy.store.clock.now()
	theirs, err := c.Time(ctx).Result()
	after := sy.store.clock.now()
	if goredis.HasErrorPrefix(err, "NOPERM") || goredis.HasErrorPrefix(err, "unknown command") {
		return after, nil // with nothing to compare, clocks are taken to agree
	}
	if err == nil {
		sy.offset = sy.offset.narrow(offset{before - theirs.UnixNano() - int64(time.Microsecond), after - theirs.UnixNano()})
	}
	return theirs.UnixNano(), err
}

// compareClocks reads the other proxies' heartbeats, and returns ours.
func (sy *syncer) compareClocks(ctx context.Context, c goredis.Cmdable) (string, error) {
	now, err := sy.readClock(ctx)
	if err != nil {
		return "", err
	}
	heartbeats, err := c.HGetAll(ctx, sy.proxiesKey).Result()
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		err = c.Del(ctx, sy.proxiesKey).Err()
	}
	if err != nil {
		return "", err
	}
	delete(heartbeats, sy.store.name)
	var ahead, behind int64
	var gone []string
	peers, olderPeer := map[string]int64{}, false
	for name, text := range heartbeats {
		peer, ok := parseHeartbeat(text)
		// A proxy with a fast clock counts for longer: until our clock has passed the timestamps of its tiles.
		if !ok || now-peer.at > forgetAfter+max(peer.offset.high-sy.offset.low, 0) {
			gone = append(gone, name)
		}
		if ok {
			ahead, behind = max(ahead, peer.offset.high-sy.offset.low), max(behind, sy.offset.high-peer.offset.low)
			sy.store.raiseHorizon(peer.horizon)
			syncedSinceLastPoll := sy.heartbeats != nil && sy.heartbeats[name] != text
			if peer.trusts && syncedSinceLastPoll {
				sy.peerSynced = true
			}
		}
		if ok && now-peer.at < int64(shortOutage) {
			peers[name] = peer.at
			olderPeer = olderPeer || !strings.HasPrefix(name, namePrefix)
		}
	}
	sy.heartbeats, sy.peers = heartbeats, peers
	if sy.olderPeer.Swap(olderPeer) && !olderPeer {
		wait.Wake(sy.store.wakeMerger)
	}
	sy.ahead.Store(ahead)
	sy.behind.Store(behind)
	if len(gone) > 0 {
		c.HDel(ctx, sy.proxiesKey, gone...) // if it fails, the next poll tries again
	}
	return heartbeat{now, sy.offset, sy.store.horizon(), sy.trusted}.String(), nil
}
