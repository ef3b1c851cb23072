package redis

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/cache/internal/placement"
)

func (s *store) planKey() string { return s.Prefix + ":plan" }

// readPlan returns the start of a node's plan record, which is empty if it has none.
func (s *store) readPlan(ctx context.Context, bytes int64) (record string, err error) {
	err = s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) (err error) {
		record, err = client.GetRange(ctx, s.planKey(), 0, bytes-1).Result()
		return err
	})
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		return "not a string", nil
	}
	return record, err
}

// loadPlan switches to the newest good plan that any node has. If none has one, tiles are read from their homes.
func (r *replicator) loadPlan(ctx context.Context) {
	stores := r.tier.stores
	heads := make([]string, len(stores))
	var all sync.WaitGroup
	var holders []int
	for i, s := range stores {
		holders = append(holders, i)
		all.Go(func() { heads[i], _ = s.readPlan(ctx, placement.HeadSize) }) // the breaker logs an error
	}
	all.Wait()
	made := func(node int) int64 { return placement.Made([]byte(heads[node])) }
	slices.SortFunc(holders, func(a, b int) int { return cmp.Compare(made(b), made(a)) })
	oldest := time.Now().Add(-copyTTL(r.settings)).UnixNano()
	for _, node := range holders {
		head := heads[node]
		if head == "" || head == r.badHeads[node] {
			continue
		}
		if head == r.head && made(node) >= oldest {
			return
		}
		record, err := stores[node].readPlan(ctx, placement.MaxRecordSize)
		if err != nil || record == "" {
			continue
		}
		plan, err := placement.ParsePlan([]byte(record), r.tier.ring.Load().Nodes())
		if err == nil && placement.Made([]byte(record)) >= oldest {
			r.adopt(plan, []byte(record[:placement.HeadSize]))
			return
		}
		r.badHeads[node] = head
		if err != nil {
			stores[node].corrupt.Add(1)
			if r.unreadable.occur() {
				stores[node].log.Warn("Redis node holds a replication plan that cannot be read; ignoring it", "error", err)
			}
		}
	}
	r.head = ""
	r.current.Store(nil)
}

func (r *replicator) adopt(plan *placement.Plan, head []byte) {
	if made := placement.Made(head); made != r.made {
		r.made, r.seen, r.ours = made, time.Now(), false
	}
	r.last, r.head = plan, string(head)
	r.current.Store(plan)
}

// publish writes a plan to every node, so that it outlives any of them.
func (r *replicator) publish(ctx context.Context, plan *placement.Plan, nodes []placement.Node) {
	record := plan.Record(nodes, max(time.Now().UnixNano(), r.made+1)) // later even if our clock is behind
	var all sync.WaitGroup
	for _, s := range r.tier.stores {
		all.Go(func() {
			s.noteRefusal(s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
				return client.Set(ctx, s.planKey(), record, copyTTL(r.settings)).Err()
			}))
		})
	}
	all.Wait()
	r.adopt(plan, record[:placement.HeadSize])
}
