package purge

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/cache/internal/redis"
	"foretile/internal/wait"
)

const (
	pollInterval = 200 * time.Millisecond
	// restoreTime is how long a starting proxy gives the others to put back rules that a node has lost.
	restoreTime = time.Second
	// reconnectTime is how long it gives them from the node's own start, since they must first find it again.
	reconnectTime = 3 * time.Second
	// leaveTime is how long a stopping proxy tries to sync once more.
	leaveTime = 500 * time.Millisecond
)

// syncer keeps one node's rules the same as ours. Rules are a set that both sides
// only add to, so it does not matter who lost what, or when.
type syncer struct {
	store                            *Store
	node                             *redis.Node
	rulesKey, proxiesKey, historyKey string
	wake                             chan struct{}
	// ahead and behind are the most by which another proxy's clock may differ from ours.
	ahead, behind atomic.Int64
	olderPeer     atomic.Bool // see Store.hasOlderPeer

	// The rest belongs to the polling goroutine.
	stamp      string // the node's, when it last matched our rules
	generation uint64 // ours at that time, or 0 if it may not match
	// wereInForce has our rules at that time. One that we have dropped since need not be read again.
	wereInForce map[ruleID]bool
	positions   map[string]int64  // the time of each that the node has from us
	server      map[string]string // the node's INFO server, if it gives that
	offset      offset
	heartbeats  map[string]string
	peers       map[string]int64 // the other proxies that are running, and when each last synced
	// A node may have lost rules, which the running proxies then put back. trusted says that they have had the chance to.
	trusted bool
	// peerSynced says that another proxy, which trusts the node, has just synced with it. We then need not wait.
	peerSynced   bool
	missingSince time.Time // when we began to wait for rules that are known to be lost
	failing      bool
}

func newSyncer(s *Store, node *redis.Node) *syncer {
	return &syncer{
		store: s, node: node, wake: make(chan struct{}, 1), positions: map[string]int64{},
		rulesKey: node.PurgeKey("rules"), proxiesKey: node.PurgeKey("proxies"), historyKey: node.PurgeKey("history"),
	}
}

// connect starts the syncers, and waits until each has synced or failed.
func (s *Store) connect(ctx context.Context) {
	var settling sync.WaitGroup
	for _, sy := range s.syncers {
		settling.Add(1)
		s.working.Go(func() { sy.run(ctx, sync.OnceFunc(settling.Done)) })
		s.working.Go(func() { sy.listen(ctx) })
	}
	settling.Wait()
	if len(s.syncers) > 0 && !s.lastSync.everSynced() && s.journal != nil {
		s.log.Warn("no Redis node answers; tiles already on disk are not served until one can say what was purged")
	}
}

// run polls the node, and calls settled once the node is trusted or has failed.
func (sy *syncer) run(ctx context.Context, settled func()) {
	defer settled()
	var firstAnswer time.Time
	for ctx.Err() == nil {
		began := time.Now()
		read, err := sy.sync(ctx, true)
		if errors.Is(err, errRulesMoved) {
			continue
		}
		if ctx.Err() == nil {
			sy.report(err)
		}
		if read && !sy.trusted {
			if firstAnswer.IsZero() {
				firstAnswer = time.Now()
			}
			othersHadTime := began.Sub(firstAnswer) >= restoreTime && !sy.justStarted()
			sy.trusted = sy.peerSynced || sy.store.noTiles || othersHadTime
		}
		complete := read && sy.trusted && sy.missingSince.IsZero()
		if complete {
			sy.store.lastSync.markSynced(began)
		}
		if complete || !read {
			settled()
		}
		// However often rules change, comparing them takes a small share of the node's time.
		rest := min(4*time.Since(began), pollInterval)
		wait.For(ctx, rest)
		wait.ForOrUntil(ctx, pollInterval-rest, sy.wake)
	}
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTime)
	defer cancel()
	_, _ = sy.sync(leaving, false) // if it fails, the node looks as it would after a crash of ours
}

// justStarted reports a node that others may not have found again yet.
func (sy *syncer) justStarted() bool {
	seconds, err := strconv.Atoi(sy.server["uptime_in_seconds"])
	return err == nil && seconds >= 0 && seconds < int(reconnectTime/time.Second)
}

// listen lets a purge elsewhere cut the wait for the next poll short. Messages can be lost.
func (sy *syncer) listen(ctx context.Context) {
	subscription := sy.node.Subscribe(ctx, sy.rulesKey)
	defer context.AfterFunc(ctx, func() { _ = subscription.Close() })()
	for message := range subscription.Channel() {
		if message.Payload != sy.store.name {
			wait.Wake(sy.wake)
		}
	}
}

func (sy *syncer) report(err error) {
	if err != nil {
		sy.store.syncErrors.Add(1)
		if !sy.failing {
			sy.store.log.Warn("purge rules cannot be synced with a Redis node", "node", sy.node.Name, "error", err)
		}
	} else if sy.failing {
		sy.store.log.Info("purge rules are in sync again", "node", sy.node.Name)
	}
	sy.failing = err != nil
}

// sync reports whether we now know all the node's rules, which can be so despite an error in writing ours.
// staying is false for the last sync before the proxy stops.
func (sy *syncer) sync(ctx context.Context, staying bool) (read bool, err error) {
	beat, stored, stamp, err := sy.poll(ctx)
	if err != nil {
		return false, err
	}
	h, err := sy.examineHistory(ctx, stored, stamp != "")
	if err != nil {
		return false, err
	}
	// A loss is written down first, since putting back the rules that we have would hide it from others.
	markErr := sy.writeHistory(ctx, h, stored)
	positions := sy.store.positions.missingFrom(sy.positions)
	read, err = sy.exchange(ctx, stamp)
	if read {
		err = cmp.Or(err, markErr, sy.settleHistory(ctx, h, err == nil, staying))
	}
	if err == nil {
		err = sy.writePositions(ctx, positions)
	}
	if err != nil {
		return read, err
	}
	return true, sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		return c.HSet(ctx, sy.proxiesKey, sy.store.name, beat).Err()
	})
}

// poll returns our heartbeat, and the node's history and stamp. It reads the stamp after the others'
// heartbeats and the history, so that it reflects the rules of whoever wrote those.
func (sy *syncer) poll(ctx context.Context) (beat, history, stamp string, err error) {
	err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		if beat, err = sy.compareClocks(ctx, c); err != nil {
			return err
		}
		history, err = textOf(c.Get(ctx, sy.historyKey))
		if err != nil && !goredis.HasErrorPrefix(err, "WRONGTYPE") { // one of the wrong type is simply written anew
			return err
		}
		stamp, err = textOf(c.HGet(ctx, sy.rulesKey, stampField))
		return err
	})
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		sy.store.learn([]*rule{sy.replacementFor(sy.rulesKey)})
		err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error { return c.Del(ctx, sy.rulesKey).Err() })
	}
	if err == nil {
		sy.server, err = sy.node.Info(ctx, "server")
	}
	return beat, history, stamp, err
}
