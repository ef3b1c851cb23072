package purge

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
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
	// stampField gets a new random value, the stamp, with every new rule, so that one HGET shows if there is any.
	stampField = "stamp"
	batchRules = 256
	batchBytes = 1 << 20
)

// syncer keeps one node's rules the same as ours. Rules are a set that both sides
// only add to, so it does not matter who lost what, or when.
type syncer struct {
	store                *Store
	node                 *redis.Node
	rulesKey, proxiesKey string
	wake                 chan struct{}
	// ahead and behind are the most by which another proxy's clock may differ from ours.
	ahead, behind atomic.Int64

	// The rest belongs to the polling goroutine.
	stamp      string // the node's, when it last matched our rules
	version    uint64 // ours at that time, or 0 if it may not match
	offset     offset
	heartbeats map[string]string
	// A node may have lost rules, which running proxies then put back. trusted says that they have had
	// their chance: time has passed, or peerSynced, meaning that one which trusts the node has just synced.
	trusted, peerSynced bool
	failing             bool
}

func newSyncer(s *Store, node *redis.Node) *syncer {
	return &syncer{
		store: s, node: node, wake: make(chan struct{}, 1),
		rulesKey: node.Prefix + ":purge:rules", proxiesKey: node.Prefix + ":purge:proxies",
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
	if len(s.syncers) > 0 && !s.lastSync.everSynced.Load() && s.journal != nil {
		s.log.Warn("no Redis node answers; tiles already on disk are not served until one can say what was purged")
	}
}

// run polls the node, and calls settled once the node is trusted or has failed.
func (sy *syncer) run(ctx context.Context, settled func()) {
	defer settled()
	var firstAnswer time.Time
	for ctx.Err() == nil {
		began := time.Now()
		read, err := sy.sync(ctx)
		if ctx.Err() == nil {
			sy.report(err)
		}
		if read && !sy.trusted {
			if firstAnswer.IsZero() {
				firstAnswer = time.Now()
			}
			sy.trusted = sy.peerSynced || sy.store.noTiles || began.Sub(firstAnswer) >= restoreTime && !sy.justStarted(ctx)
		}
		if read && sy.trusted {
			sy.store.lastSync.markSynced(began)
		}
		if sy.trusted || !read {
			settled()
		}
		// However often rules change, comparing them takes a small share of the node's time.
		rest := min(4*time.Since(began), pollInterval)
		wait.For(ctx, rest)
		wait.ForOrUntil(ctx, pollInterval-rest, sy.wake)
	}
}

// justStarted reports a node that others may not have found again yet.
func (sy *syncer) justStarted(ctx context.Context) bool {
	var info string
	_ = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		info, err = c.Info(ctx, "server").Result()
		return err
	})
	_, rest, _ := strings.Cut(info, "uptime_in_seconds:")
	var seconds int64
	_, err := fmt.Sscan(rest, &seconds)
	return err == nil && seconds >= 0 && seconds < int64(reconnectTime/time.Second)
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
func (sy *syncer) sync(ctx context.Context) (read bool, err error) {
	version := sy.store.Version()
	var stamp, beat string
	err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		if beat, err = sy.compareClocks(ctx, c); err == nil {
			stamp, err = sy.readStamp(ctx, c)
		}
		return err
	})
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		sy.store.learn([]*rule{sy.replacementFor(sy.rulesKey)})
		err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error { return c.Del(ctx, sy.rulesKey).Err() })
	}
	if err != nil {
		return false, err
	}
	if stamp != sy.stamp || version != sy.version {
		sy.version = 0
		fields, sameStamp, err := sy.pull(ctx, stamp)
		if err != nil {
			return false, err
		}
		changed, err := sy.restore(ctx, fields)
		if err != nil {
			return true, err
		}
		if sameStamp && !changed { // or else a snapshot with this stamp might lack some of our rules
			sy.stamp, sy.version = stamp, version
		}
	}
	return true, sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		return c.HSet(ctx, sy.proxiesKey, sy.store.name, beat).Err()
	})
}

func (sy *syncer) readStamp(ctx context.Context, c goredis.Cmdable) (string, error) {
	stamp, err := c.HGet(ctx, sy.rulesKey, stampField).Result()
	if errors.Is(err, goredis.Nil) {
		return "", nil
	}
	return stamp, err
}

// pull learns the node's rules. It returns their hash fields, and whether the stamp stayed the same meanwhile.
func (sy *syncer) pull(ctx context.Context, stamp string) (fields []string, sameStamp bool, err error) {
	err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		if fields, err = c.HKeys(ctx, sy.rulesKey).Result(); err != nil {
			return err
		}
		after, err := sy.readStamp(ctx, c)
		sameStamp = after == stamp
		return err
	})
	if err != nil {
		return nil, false, err
	}
	fields = slices.DeleteFunc(fields, func(field string) bool { return field == stampField })
	inForce := sy.store.inForce()
	unknown := slices.DeleteFunc(slices.Clone(fields), func(field string) bool {
		id, ok := parseID(field)
		return ok && inForce[id] != nil
	})
	slices.Sort(unknown) // oldest first
	for batch := range slices.Chunk(unknown, batchRules) {
		if err := sy.fetch(ctx, batch); err != nil {
			return nil, false, err
		}
	}
	return fields, sameStamp, nil
}

var errRulesMoved = errors.New("the rules changed while they were being read")

func (sy *syncer) fetch(ctx context.Context, fields []string) error {
	var records []any
	err := sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		records, err = c.HMGet(ctx, sy.rulesKey, fields...).Result()
		return err
	})
	if err != nil {
		return err
	}
	var rules []*rule
	for i, value := range records {
		record, present := value.(string)
		if !present { // a full purge that we have not seen has just replaced it
			wait.Wake(sy.wake)
			err = errRulesMoved
			continue
		}
		r, unreadable := parseRecord([]byte(record))
		if unreadable != nil || r.id.String() != fields[i] {
			r = sy.replacementFor(fields[i])
		}
		rules = append(rules, r)
	}
	sy.store.learn(rules)
	return err
}

// replacementFor returns a full purge of every layer, which covers whatever an unreadable rule might have.
func (sy *syncer) replacementFor(field string) *rule {
	sy.store.log.Error("a purge rule in Redis is unreadable, so every tile fetched before it is void", "node", sy.node.Name)
	id, ok := parseID(field)
	ahead, _ := sy.store.skew()
	if now := sy.store.clock.latest() + ahead; !ok || id.time() > now+longestCatchUp {
		id = newID(now)
	}
	return fullPurgeAfter(everyLayer, id)
}

// restore gives the node the rules that it lacks, and only then removes those that they replace.
func (sy *syncer) restore(ctx context.Context, fields []string) (changed bool, err error) {
	missing := sy.store.inForce()
	var obsolete []string
	for _, field := range fields {
		if id, ok := parseID(field); ok && missing[id] != nil {
			delete(missing, id)
		} else {
			obsolete = append(obsolete, field)
		}
	}
	var batch []*rule
	size, left := 0, len(missing)
	for _, r := range missing {
		batch, size, left = append(batch, r), size+ruleSize+r.area.Size(), left-1
		if size >= batchBytes || left == 0 {
			if err := sy.push(ctx, batch); err != nil {
				return true, err
			}
			batch, size = nil, 0
		}
	}
	if len(obsolete) > 0 {
		err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error { return c.HDel(ctx, sy.rulesKey, obsolete...).Err() })
	}
	return len(missing)+len(obsolete) > 0, err
}

// push writes rules to the node. Any goroutine may call it.
func (sy *syncer) push(ctx context.Context, rules []*rule) error {
	values := []any{stampField, rand.Text()}
	for _, r := range rules {
		values = append(values, r.id.String(), r.appendRecord(nil))
	}
	return sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		err := c.HSet(ctx, sy.rulesKey, values...).Err()
		if err == nil {
			c.Publish(ctx, sy.rulesKey, sy.store.name) // only a hint, which an ACL may forbid
		}
		return err
	})
}
