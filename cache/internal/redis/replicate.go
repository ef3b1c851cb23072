package redis

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache/internal/placement"
	"foretile/config"
	"foretile/internal/wait"
)

const (
	// maxPendingSamples is how many seconds of requests can wait while a plan is carried out.
	maxPendingSamples = 64
	minPlanPoll       = 25 * time.Millisecond
	maxPlanPoll       = time.Second
)

// replicator keeps extra copies of hot tiles. Where they go is a plan that all proxies share through
// Redis. The replicator uses the latest one, and takes its turn at making the next.
type replicator struct {
	tier     *Tier
	settings config.Replication
	samples  chan []placement.Access
	current  atomic.Pointer[placement.Plan] // nil when none is published

	mu     sync.Mutex
	router *placement.Router[setReading]

	// The rest belongs to run's goroutine.
	history *placement.History
	// last is the latest good plan. It is kept even if Redis loses its record, because
	// only the plan says where the copies are.
	last       *placement.Plan
	made       int64     // when last was made, by its maker's clock
	seen       time.Time // when we learned of last
	ours       bool      // this proxy made last
	head       string    // the first bytes of current's record, which identify it
	badHeads   []string  // for each node, those of a record that was unreadable or too old
	unreadable recurringFault
}

// copyTTL is how long a plan and its copies outlast the last proxy that renewed them.
func copyTTL(settings config.Replication) time.Duration {
	return max(10*settings.Interval, 10*time.Minute)
}

func newReplicator(t *Tier, settings config.Replication) *replicator {
	return &replicator{
		tier: t, settings: settings, samples: make(chan []placement.Access, maxPendingSamples),
		router:  placement.NewRouter[setReading](t.ring.Load().Nodes()),
		history: placement.NewHistory(), seen: time.Now(), badHeads: make([]string, len(t.stores)),
	}
}

// plan returns nil with replication off.
func (t *Tier) plan() *placement.Plan {
	if t.replicator == nil {
		return nil
	}
	return t.replicator.current.Load()
}

// run calls started once it has looked for a plan.
func (r *replicator) run(ctx context.Context, started func()) {
	interval := r.settings.Interval
	poll := min(max(interval/4, minPlanPoll), maxPlanPoll)
	r.loadPlan(ctx)
	started()
	hadRequests := false
	for periodBegan := time.Now(); wait.For(ctx, poll); {
		r.mu.Lock()
		r.router.Expire(time.Now().UnixNano())
		r.router.Resize(r.tier.ring.Load().Nodes())
		r.mu.Unlock()
		for range len(r.samples) {
			for _, access := range <-r.samples {
				r.history.Observe(access)
			}
		}
		if time.Since(periodBegan) >= interval {
			periodBegan = time.Now()
			if r.history.EndPeriod() > 0 {
				hadRequests = true
			}
		}
		r.loadPlan(ctx)
		// Proxies take turns, since each knows only its own clients: one that did not make the last
		// plan waits a little less. One that has had no requests plans only to renew the copies.
		turn := interval
		if !hadRequests {
			turn = 3 * interval
		} else if !r.ours {
			turn -= 2 * poll
		}
		isDue := (hadRequests || !r.last.Empty()) && time.Since(r.seen) >= turn
		if isDue && r.planAndCopy(ctx) {
			hadRequests = false
		}
	}
}

// planAndCopy makes a plan and carries it out, unless another proxy is doing so.
func (r *replicator) planAndCopy(ctx context.Context) bool {
	t := r.tier
	homes := t.ring.Load().Homes(0, t.up)
	if len(homes) == 0 {
		return false
	}
	l := t.newLease("plan")
	if l.claim(ctx, time.Now().Add(t.stores[homes[0]].backgroundTimeout), t.stores[homes[0]].leases) != l.token {
		return false
	}
	defer l.end(release)
	before := r.made
	r.loadPlan(ctx)
	if r.made != before { // another finished just before our claim
		return false
	}

	began := time.Now()
	s := placement.Situation{Nodes: t.ring.Load().Nodes(), Budget: r.settings.Budget, Previous: r.last}
	up := make([]bool, len(t.stores)) // as they are now, so that the plan agrees with itself
	for i, store := range t.stores {
		up[i] = store.Healthy() && !store.refusing.recent()
		s.Stored += store.stats().Tiles
	}
	s.Up, s.Survey = func(node int) bool { return up[node] }, t.surveyor(ctx, r.last)
	plan, work := r.history.Plan(s)
	if ctx.Err() != nil {
		return false
	}
	// The plan goes first, so that it lists every copy even if we stop halfway. A reader
	// that finds no copy yet asks the tile's homes.
	if !plan.Empty() || !r.last.Empty() {
		r.publish(ctx, plan, s.Nodes)
	}
	r.seen, r.ours = time.Now(), true
	for node, keys := range work.Drops {
		t.stores[node].runIndexOn(ctx, "drop", keys)
	}
	moved := t.move(ctx, work.Moves, max(r.settings.Interval/2, minMoveTime))
	t.options.Log.Debug("planned copies of hot tiles", "sets", len(plan.Sets), "copied", moved, "left", len(work.Moves)-moved, "took", time.Since(began).Round(time.Millisecond))
	return true
}
