package purge

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"

	goredis "github.com/redis/go-redis/v9"
)

const (
	// stampField gets a new random value, the stamp, with every new rule, so that one HGET shows if there is any.
	stampField = "stamp"
	batchRules = 256
	batchBytes = 1 << 20
)

// exchange makes the node's rules and ours the same, unless the stamp and our generation show that they are. It
// reports whether we now know all the node's rules, which can be so despite an error in writing ours.
func (sy *syncer) exchange(ctx context.Context, stamp string) (read bool, err error) {
	if stamp == sy.stamp && sy.store.Generation() == sy.generation {
		return true, nil
	}
	generation := sy.store.Generation()
	sy.generation = 0
	fields, sameStamp, err := sy.pull(ctx, stamp)
	if err != nil {
		return false, err
	}
	changed, err := sy.pushMissing(ctx, fields)
	if err == nil && sameStamp && !changed { // or else a snapshot with this stamp might lack some of our rules
		sy.stamp, sy.generation = stamp, generation
	}
	return true, err
}

// textOf returns a reply's text, which is "" for a key or field that does not exist.
func textOf(reply *goredis.StringCmd) (string, error) {
	if errors.Is(reply.Err(), goredis.Nil) {
		return "", nil
	}
	return reply.Result()
}

// pull learns the node's rules. It returns their hash fields, and whether the stamp stayed the same meanwhile.
func (sy *syncer) pull(ctx context.Context, stamp string) (fields []string, sameStamp bool, err error) {
	err = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) {
		if fields, err = c.HKeys(ctx, sy.rulesKey).Result(); err != nil {
			return err
		}
		after, err := textOf(c.HGet(ctx, sy.rulesKey, stampField))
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
		return ok && (inForce[id] != nil || sy.wereInForce[id])
	})
	slices.Sort(unknown) // oldest first
	for batch := range slices.Chunk(unknown, batchRules) {
		if err := sy.fetch(ctx, batch); err != nil {
			return nil, false, err
		}
	}
	return fields, sameStamp, nil
}

// errRulesMoved is no fault: a merge or a full purge has just replaced rules that we were about to read.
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
		if !present {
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
	if now := sy.store.fastestNow(); !ok || id.time() > now+longestCatchUp {
		id = newID(now)
	}
	return fullPurgeAfter(everyLayer, id.time())
}

// pushMissing gives the node the rules that it lacks, and only then removes those that they replace.
func (sy *syncer) pushMissing(ctx context.Context, fields []string) (changed bool, err error) {
	missing := sy.store.inForce()
	sy.wereInForce = make(map[ruleID]bool, len(missing))
	for id := range missing {
		sy.wereInForce[id] = true
	}
	var obsolete []string
	for _, field := range fields {
		if id, ok := parseID(field); ok && missing[id] != nil {
			delete(missing, id)
		} else {
			obsolete = append(obsolete, field)
		}
	}
	// Another proxy may have removed one because a merge covers it, and would do so again.
	needed := sy.store.dropCovered(slices.Collect(maps.Values(missing)))
	var batch []*rule
	size := 0
	for i, r := range needed {
		batch, size = append(batch, r), size+r.size()
		if size >= batchBytes || i == len(needed)-1 {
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
		values = append(values, r.id.String(), r.record())
	}
	return sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
		err := c.HSet(ctx, sy.rulesKey, values...).Err()
		if err == nil {
			c.Publish(ctx, sy.rulesKey, sy.store.name) // only a hint, which an ACL may forbid
		}
		return err
	})
}
