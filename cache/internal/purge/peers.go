package purge

import (
	"context"
	"fmt"
	"hash/crc32"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// forgetAfter is how long a silent proxy's clock still counts.
const forgetAfter = int64(10 * time.Minute)

// A beat is what a proxy tells the others after each sync. Comparing every clock with
// the node's lets a purge be dated by the fastest of them.
type beat struct {
	at      int64 // by the node's clock
	lead    lead
	horizon int64
	trusts  bool // the node's rules
}

const beatFormat = "1 %d %d %d %d %t"

func (b beat) String() string {
	text := fmt.Sprintf(beatFormat, b.at, b.lead.low, b.lead.high, b.horizon, b.trusts)
	return fmt.Sprintf("%s %08x", text, crc32.Checksum([]byte(text), castagnoli))
}

func parseBeat(text string) (b beat, ok bool) {
	_, err := fmt.Sscanf(text, beatFormat, &b.at, &b.lead.low, &b.lead.high, &b.horizon, &b.trusts)
	return b, err == nil && b.String() == text
}

// skew returns the most by which another proxy's clock may be ahead of ours, and behind it.
func (s *Store) skew() (ahead, behind int64) {
	for _, l := range s.links {
		ahead, behind = max(ahead, l.ahead.Load()), max(behind, l.behind.Load())
	}
	return ahead, behind
}

// readClock returns the node's time, and narrows down our lead over it.
func (l *link) readClock(ctx context.Context, c goredis.Cmdable) (int64, error) {
	if cluster, ok := c.(*goredis.ClusterClient); ok { // every proxy must ask the same server
		master, err := cluster.MasterForKey(ctx, l.proxiesKey)
		if err != nil {
			return 0, err
		}
		c = master
	}
	before := l.store.clock.now()
	theirs, err := c.Time(ctx).Result()
	after := l.store.clock.now()
	if goredis.HasErrorPrefix(err, "NOPERM") || goredis.HasErrorPrefix(err, "unknown command") {
		return after, nil // with nothing to compare, clocks are taken to agree
	}
	if err == nil {
		l.lead = l.lead.narrow(lead{before - theirs.UnixNano() - int64(time.Microsecond), after - theirs.UnixNano()})
	}
	return theirs.UnixNano(), err
}

// compareClocks reads the other proxies' beats, and returns ours.
func (l *link) compareClocks(ctx context.Context, c goredis.Cmdable) (string, error) {
	now, err := l.readClock(ctx, c)
	if err != nil {
		return "", err
	}
	beats, err := c.HGetAll(ctx, l.proxiesKey).Result()
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		err = c.Del(ctx, l.proxiesKey).Err()
	}
	if err != nil {
		return "", err
	}
	delete(beats, l.store.name)
	var ahead, behind int64
	var gone []string
	for name, text := range beats {
		peer, ok := parseBeat(text)
		// A fast clock's stamps are in the tiles that it left behind until ours has passed them.
		if !ok || now-peer.at > forgetAfter+max(peer.lead.high-l.lead.low, 0) {
			gone = append(gone, name)
		}
		if ok {
			ahead, behind = max(ahead, peer.lead.high-l.lead.low), max(behind, l.lead.high-peer.lead.low)
			l.store.raiseHorizon(peer.horizon)
			l.witnessed = l.witnessed || peer.trusts && l.beats != nil && l.beats[name] != text
		}
	}
	l.beats = beats
	l.ahead.Store(ahead)
	l.behind.Store(behind)
	if len(gone) > 0 {
		c.HDel(ctx, l.proxiesKey, gone...) // if it fails, the next poll tries again
	}
	return beat{now, l.lead, l.store.horizon(), l.trusted}.String(), nil
}

func (l *link) announce(ctx context.Context, beat string) error {
	return l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		return c.HSet(ctx, l.proxiesKey, l.store.name, beat).Err()
	})
}
