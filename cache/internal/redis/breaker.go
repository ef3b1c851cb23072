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
	// A node whose calls fail again this soon after a false alarm is down, even if it answers probes.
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
	tripping       atomic.Bool // trip is running
	lastFalseAlarm time.Time   // used only by trip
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

func (n *Node) fail(err error) {
	n.failures.Add(1)
	if masters, ok := n.client.(*goredis.ClusterClient); ok {
		masters.ReloadState(n.lifetime) // in the background; by itself it looks for a dead master's successor only every 10 s
	}
	if n.failureScore.Add(failureWeight) >= tripScore && n.lifetime.Err() == nil && n.tripping.CompareAndSwap(false, true) {
		go n.trip(err)
	}
}

// trip opens the breaker until the node is back. But one pause of this process fails every
// call in progress, and so does a failover, so if the node answers at once, that was a false alarm.
func (n *Node) trip(cause error) {
	defer n.tripping.Store(false)
	if time.Since(n.lastFalseAlarm) > falseAlarmInterval && n.answersAtOnce() {
		n.lastFalseAlarm = time.Now()
		n.failureScore.Store(0)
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
			n.failureScore.Store(0)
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
