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
	// restoreTime is what a starting proxy gives the others to put back rules that a node has lost.
	restoreTime = time.Second
	// reconnectTime is what it gives them from the node's own start, since they must first find it again.
	reconnectTime = 3 * time.Second
	// stampField gets a new random value with every change to the rules, so that a poll is one HGET.
	stampField = "stamp"
	batchRules = 256
	batchBytes = 1 << 20
)

// link keeps one node's rules the same as ours. Rules are a set that both sides
// only add to, so it does not matter who lost what, or when.
type link struct {
	store                *Store
	node                 *redis.Node
	rulesKey, proxiesKey string
	wake                 chan struct{}
	// ahead and behind are the most by which another proxy's clock may differ from ours.
	ahead, behind atomic.Int64

	// The rest belongs to the polling goroutine.
	stamp   string // the node's, when it last matched our rules
	version uint64 // ours at that time, or 0 if it may not match
	lead    lead
	beats   map[string]string
	// trusted says that the node's rules are as complete as the running proxies can make
	// them, and witnessed that one which trusts it has synced with it while we watched.
	trusted, witnessed bool
	failing            bool
}

func newLink(s *Store, node *redis.Node) *link {
	return &link{
		store: s, node: node, wake: make(chan struct{}, 1),
		rulesKey: node.Prefix + ":purge:rules", proxiesKey: node.Prefix + ":purge:proxies",
	}
}

// connect starts the links, and waits until each has synced or failed.
func (s *Store) connect(ctx context.Context) {
	var settling sync.WaitGroup
	for _, l := range s.links {
		settling.Add(1)
		s.working.Go(func() { l.run(ctx, sync.OnceFunc(settling.Done)) })
		s.working.Go(func() { l.listen(ctx) })
	}
	settling.Wait()
	if len(s.links) > 0 && !s.currency.everSynced.Load() && s.journal != nil {
		s.log.Warn("no Redis node answers; tiles already on disk are not served until one can say what was purged")
	}
}

func (l *link) run(ctx context.Context, settled func()) {
	defer settled()
	var firstAnswer time.Time
	for ctx.Err() == nil {
		began := time.Now()
		read, err := l.sync(ctx)
		if ctx.Err() == nil {
			l.report(err)
		}
		if read && !l.trusted {
			if firstAnswer.IsZero() {
				firstAnswer = time.Now()
			}
			l.trusted = l.witnessed || l.store.noTiles || began.Sub(firstAnswer) >= restoreTime && !l.justStarted(ctx)
		}
		if read && l.trusted {
			l.store.currency.markSynced(began)
		}
		if l.trusted || !read {
			settled()
		}
		// However often rules change, comparing them takes a small share of the node's time.
		rest := min(4*time.Since(began), pollInterval)
		wait.For(ctx, rest)
		wait.ForOrUntil(ctx, pollInterval-rest, l.wake)
	}
}

// justStarted reports a node that others may not have found again yet.
func (l *link) justStarted(ctx context.Context) bool {
	var info string
	_ = l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		info, err = c.Info(ctx, "server").Result()
		return err
	})
	_, rest, _ := strings.Cut(info, "uptime_in_seconds:")
	var seconds int64
	_, err := fmt.Sscan(rest, &seconds)
	return err == nil && seconds >= 0 && seconds < int64(reconnectTime/time.Second)
}

// listen lets a purge elsewhere cut the wait for the next poll short. Messages can be lost.
func (l *link) listen(ctx context.Context) {
	subscription := l.node.Subscribe(ctx, l.rulesKey)
	defer context.AfterFunc(ctx, func() { _ = subscription.Close() })()
	for message := range subscription.Channel() {
		if message.Payload != l.store.name {
			l.hurry()
		}
	}
}

func (l *link) hurry() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *link) report(err error) {
	if err != nil {
		l.store.syncErrors.Add(1)
		if !l.failing {
			l.store.log.Warn("purge rules cannot be synced with a Redis node", "node", l.node.Name, "error", err)
		}
	} else if l.failing {
		l.store.log.Info("purge rules are in sync again", "node", l.node.Name)
	}
	l.failing = err != nil
}

// sync reports whether we now know all the node's rules, which can be so despite an error in writing ours.
func (l *link) sync(ctx context.Context) (read bool, err error) {
	version := l.store.Version()
	var stamp string
	var beat string
	err = l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		if beat, err = l.compareClocks(ctx, c); err == nil {
			stamp, err = l.readStamp(ctx, c)
		}
		return err
	})
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		l.store.learn([]*rule{l.standIn(l.rulesKey)})
		err = l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error { return c.Del(ctx, l.rulesKey).Err() })
	}
	if err != nil {
		return false, err
	}
	if stamp != l.stamp || version != l.version {
		l.version = 0
		fields, steady, err := l.pull(ctx, stamp)
		if err != nil {
			return false, err
		}
		changed, err := l.restore(ctx, fields)
		if err != nil {
			return true, err
		}
		if steady && !changed { // else an old snapshot could bring back this stamp without the rest
			l.stamp, l.version = stamp, version
		}
	}
	return true, l.announce(ctx, beat)
}

func (l *link) readStamp(ctx context.Context, c goredis.Cmdable) (string, error) {
	stamp, err := c.HGet(ctx, l.rulesKey, stampField).Result()
	if errors.Is(err, goredis.Nil) {
		return "", nil
	}
	return stamp, err
}

// pull learns the node's rules. It returns their fields, and whether they are those of the given stamp.
func (l *link) pull(ctx context.Context, stamp string) (fields []string, steady bool, err error) {
	err = l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		if fields, err = c.HKeys(ctx, l.rulesKey).Result(); err != nil {
			return err
		}
		after, err := l.readStamp(ctx, c)
		steady = after == stamp
		return err
	})
	if err != nil {
		return nil, false, err
	}
	fields = slices.DeleteFunc(fields, func(field string) bool { return field == stampField })
	held := l.store.held()
	unknown := slices.DeleteFunc(slices.Clone(fields), func(field string) bool {
		id, ok := parseID(field)
		return ok && held[id] != nil
	})
	slices.Sort(unknown) // oldest first
	for batch := range slices.Chunk(unknown, batchRules) {
		if err := l.fetch(ctx, batch); err != nil {
			return nil, false, err
		}
	}
	return fields, steady, nil
}

var errRulesMoved = errors.New("the rules changed while they were being read")

func (l *link) fetch(ctx context.Context, fields []string) error {
	var records []any
	err := l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		records, err = c.HMGet(ctx, l.rulesKey, fields...).Result()
		return err
	})
	if err != nil {
		return err
	}
	var rules []*rule
	for i, value := range records {
		record, present := value.(string)
		if !present { // a floor that we have not seen has just replaced it
			l.hurry()
			err = errRulesMoved
			continue
		}
		r, unreadable := parseRecord([]byte(record))
		if unreadable != nil || r.id.String() != fields[i] {
			r = l.standIn(fields[i])
		}
		rules = append(rules, r)
	}
	l.store.learn(rules)
	return err
}

// standIn returns the rule that purges whatever an unreadable one might have.
func (l *link) standIn(field string) *rule {
	l.store.log.Error("a purge rule in Redis is unreadable, so every tile fetched before it is void", "node", l.node.Name)
	id, ok := parseID(field)
	ahead, _ := l.store.skew()
	if now := l.store.clock.latest() + ahead; !ok || id.time() > now+longestCatchUp {
		id = newID(now)
	}
	return floorOver(everyLayer, id)
}

// restore gives the node the rules that it lacks, and only then removes those that they replace.
func (l *link) restore(ctx context.Context, fields []string) (changed bool, err error) {
	missing := l.store.held()
	var spent []string
	for _, field := range fields {
		if id, ok := parseID(field); ok && missing[id] != nil {
			delete(missing, id)
		} else {
			spent = append(spent, field)
		}
	}
	var batch []*rule
	size, left := 0, len(missing)
	for _, r := range missing {
		batch, size, left = append(batch, r), size+ruleSize+r.area.Size(), left-1
		if size >= batchBytes || left == 0 {
			if err := l.push(ctx, batch); err != nil {
				return true, err
			}
			batch, size = nil, 0
		}
	}
	if len(spent) > 0 {
		err = l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error { return c.HDel(ctx, l.rulesKey, spent...).Err() })
	}
	return len(missing)+len(spent) > 0, err
}

// push writes rules to the node. Any goroutine may call it.
func (l *link) push(ctx context.Context, rules []*rule) error {
	values := []any{stampField, rand.Text()}
	for _, r := range rules {
		values = append(values, r.id.String(), r.appendRecord(nil))
	}
	return l.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		err := c.HSet(ctx, l.rulesKey, values...).Err()
		if err == nil {
			c.Publish(ctx, l.rulesKey, l.store.name) // only a hint, which an ACL may forbid
		}
		return err
	})
}
