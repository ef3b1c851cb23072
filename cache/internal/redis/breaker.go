package redis

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/wait"
)

const (
	probeInterval = 250 * time.Millisecond
	// If calls that began this soon after a false alarm fail too, the node is down, even if it answers probes.
	falseAlarmInterval = time.Second
	// A failure adds failureWeight to a node's score, and a success takes away 1. So three failures
	// in a row reach tripScore, and so does one silent master among a cluster's several.
	failureWeight = 16
	tripScore     = 2*failureWeight + 1
)

// breaker is a node's circuit breaker. Only a background probe closes it, so that no
// request ever waits to find out whether the node is back.
type breaker struct {
	down           atomic.Bool // the breaker is open
	failures       atomic.Uint64
	failureScore   atomic.Int64
	tripping       atomic.Bool               // trip is running
	lastFalseAlarm time.Time                 // used only by trip
	clearedAt      atomic.Pointer[time.Time] // when a probe last found the node well; nil before the first
}

// clearFailures forgets the failures so far. Call it when a probe has succeeded.
func (b *breaker) clearFailures() {
	b.clearedAt.Store(new(time.Now()))
	b.failureScore.Store(0)
}

// clearedSince reports whether a probe has succeeded since a call began. That call's failure
// then comes from a fault that is over, and says nothing about the node as it is now.
func (b *breaker) clearedSince(began time.Time) bool {
	cleared := b.clearedAt.Load()
	return cleared != nil && cleared.After(began)
}

// isOutage tells a node that cannot serve from one that refused a single command.
func isOutage(err error) bool {
	var reply goredis.Error
	if !errors.As(err, &reply) {
		return err != nil
	}
	code, _, _ := strings.Cut(reply.Error(), " ")
	return slices.Contains([]string{"NOAUTH", "WRONGPASS", "LOADING", "BUSY", "CLUSTERDOWN", "MASTERDOWN", "MOVED", "DENIED"}, code)
}

func (n *Node) fail(began time.Time, err error) {
	n.failures.Add(1)
	if n.clearedSince(began) {
		return
	}
	if masters, ok := n.client.(*goredis.ClusterClient); ok {
		masters.ReloadState(n.lifetime) // in the background; by itself it looks for a dead master's successor only every 10 s
	}
	if n.failureScore.Add(failureWeight) >= tripScore && n.lifetime.Err() == nil && n.tripping.CompareAndSwap(false, true) {
		go n.trip(began, err)
	}
}

// trip opens the breaker until the node is back. But one pause of this process fails every
// call in progress, and so does a failover, so if the node answers at once, that was a false alarm.
// began is when the failed call that caused the trip began.
func (n *Node) trip(began time.Time, cause error) {
	defer n.tripping.Store(false)
	if n.clearedSince(began) { // an earlier trip may have cleared the failures just after fail checked
		return
	}
	if began.Sub(n.lastFalseAlarm) > falseAlarmInterval && n.answersAtOnce() {
		n.lastFalseAlarm = time.Now()
		n.clearFailures()
		return
	}
	if n.lifetime.Err() != nil {
		return
	}
	n.log.Warn("Redis node is down; serving without it", "error", cause)
	n.down.Store(true)
	since := time.Now()
	for wait.For(n.lifetime, probeInterval) {
		// The first probe may have to connect; the second shows that a request would be in time.
		if n.probe(n.lifetime, n.backgroundTimeout) == nil && n.probe(n.lifetime, n.timeout) == nil {
			n.clearFailures()
			n.log.Info("Redis node is back", "after", time.Since(since).Round(time.Millisecond))
			n.down.Store(false)
			return
		}
	}
}

// answersAtOnce probes on the connections that there are, and failing that on new ones, which may reach a new
// master. It renews them either way: the first probe may have dialled, while the others still lead to the old one.
func (n *Node) answersAtOnce() bool {
	err := n.probe(n.lifetime, n.timeout)
	n.connections.renew(time.Now(), 0)
	return err == nil || n.probe(n.lifetime, n.timeout) == nil
}

// probe looks up a key. It does not use PING, which a server refuses after a failed
// snapshot although it can still be read.
func (n *Node) probe(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return n.callMaster(ctx, func(ctx context.Context, client goredis.Cmdable) error {
		if masters, ok := client.(*goredis.ClusterClient); ok { // first, since this also learns who the masters now are
			if err := masters.ForEachMaster(ctx, probeClusterState); err != nil {
				return err
			}
		}
		return client.Exists(ctx, n.Prefix+":probe").Err()
	}, false)
}

func probeClusterState(ctx context.Context, master *goredis.Client) error {
	info, err := master.ClusterInfo(ctx).Result()
	if err == nil && !strings.Contains(info, "cluster_state:ok") {
		return errors.New("CLUSTERDOWN a master reports that the cluster is down")
	}
	return err
}
