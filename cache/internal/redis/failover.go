package redis

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/wait"
)

const (
	// failoverTime is how long writes wait for an address to lead to the new master. DNS can take some seconds.
	failoverTime = 10 * time.Second
	// Connections are renewed at most once in renewGap. For a node that stays a replica past failoverTime, it is replicaRenewGap.
	renewGap, replicaRenewGap = 100 * time.Millisecond, time.Second
	// A failover is over once no replica has answered for this long. Every repair is a write, so a replica would have.
	failoverQuiet = 2 * repairInterval
)

// failover follows a period in which a node's address leads to a replica.
type failover struct {
	mu    sync.Mutex
	began time.Time // zero between such periods
	ended *time.Timer
}

// isDemoted reports the answer of a server that is no longer the master. While it copies the new one, it may refuse reads too.
func isDemoted(err error) bool {
	reply, ok := errors.AsType[goredis.Error](err)
	// Redis 6.2 puts the script's name before an error from within it.
	return ok && (strings.Contains(reply.Error(), "READONLY ") || goredis.IsMasterDownError(err) || goredis.IsLoadingError(err))
}

// isCutOff reports a connection that the other end closed.
func isCutOff(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// noteDemoted records an answer from a replica, and reports whether a failover can still explain it.
func (n *Node) noteDemoted() (failingOver bool) {
	f := &n.failover
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.began.IsZero() {
		f.began, f.ended = time.Now(), time.AfterFunc(failoverQuiet, n.endFailover)
	}
	f.ended.Reset(failoverQuiet)
	return time.Since(f.began) < failoverTime
}

// endFailover renews the connections once more. One that was dialled just before the address
// moved still leads to the replica, and a subscription there would never be told so.
func (n *Node) endFailover() {
	n.failover.mu.Lock()
	n.failover.began = time.Time{}
	n.failover.mu.Unlock()
	n.connections.renew(time.Now(), 0)
}

// relearnMasters asks a cluster who its masters now are, and waits for the answer.
// It returns false if that fails, or if the node is not a cluster.
func (n *Node) relearnMasters(ctx context.Context) bool {
	masters, ok := n.client.(*goredis.ClusterClient)
	// ReloadState does not wait, but ForEachMaster reloads before it calls the function.
	return ok && masters.ForEachMaster(ctx, func(context.Context, *goredis.Client) error { return nil }) == nil
}

// callMaster makes a call, and repeats it on new connections if the master seems to have moved.
// A background call goes on doing so for most of its time, since the address may move only later.
// If a cluster's master refuses a background call's connection, the call is repeated once on that master's successor.
func (n *Node) callMaster(ctx context.Context, call Call, background bool) error {
	deadline, _ := ctx.Deadline()
	lastTry := deadline.Add(-time.Until(deadline) / 4) // any later, and a healthy node could time out
	for repeated := false; ; {
		began := time.Now()
		err := call(ctx, n.client)
		again := false
		switch {
		case err == nil:
		case errors.Is(err, net.ErrClosed): // by another call's renewal
			again = true
		case isDemoted(err) && !n.noteDemoted(): // it has been a replica for longer than a failover takes
			again = n.connections.renew(began, replicaRenewGap) && !repeated
			repeated = true
		case isDemoted(err) && background:
			again = n.connections.renew(began, renewGap) || wait.For(ctx, renewGap/2)
		case isDemoted(err), isCutOff(err):
			again = n.connections.renew(began, renewGap) && !repeated
			repeated = true
		case errors.Is(err, syscall.ECONNREFUSED) && background:
			again = !repeated && n.relearnMasters(ctx)
			repeated = true
		}
		if !again || time.Now().After(lastTry) {
			return err
		}
	}
}
