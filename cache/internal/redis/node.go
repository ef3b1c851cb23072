package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"foretile/config"
)

const (
	defaultMaxRequests = 64
	// minBackgroundTimeout is the least time given to a call that no client waits for.
	minBackgroundTimeout = 2 * time.Second
)

var errDown = errors.New("the Redis node is down")

// A Call sends commands to a node. On a cluster, the keys of one command must share a {tag}.
// After a failover it is made again, so it must be safe to repeat.
type Call = func(context.Context, goredis.Cmdable) error

// Node is one server, Sentinel group or cluster, behind a timeout and a circuit breaker.
type Node struct {
	Name   string // identifies the node, and holds no credentials
	Prefix string // starts every key of ours, followed by a colon

	client                     goredis.UniversalClient
	timeout, backgroundTimeout time.Duration
	maxRequests                int
	log                        *slog.Logger

	active atomic.Int64 // calls in progress
	breaker
	connections connections
	failover    failover

	lifetime context.Context // ended by Close
	cancel   context.CancelFunc
}

// Validate checks what the config package leaves to this one. It reads no file and
// makes no connection.
func Validate(settings config.Redis) error {
	_, err := parseAddresses(settings)
	return err
}

func parseAddresses(settings config.Redis) (addresses []*address, _ error) {
	if strings.ContainsAny(settings.Prefix, "{}") {
		return nil, errors.New("cache.redis.prefix must not hold { or }, which choose a key's slot in a cluster")
	}
	for i, entry := range settings.Nodes {
		a, err := parseAddress(entry.URL)
		if err == nil && slices.ContainsFunc(addresses, func(other *address) bool { return other.name() == a.name() }) {
			err = fmt.Errorf("%s is listed twice", a.name())
		}
		if err != nil {
			return nil, entryError(i, err)
		}
		addresses = append(addresses, a)
	}
	return addresses, nil
}

func entryError(i int, err error) error {
	return fmt.Errorf("cache.redis.nodes, entry %d: %w", i+1, err)
}

// OpenNodes returns the configured nodes, in order. It does not wait for a connection.
func OpenNodes(settings config.Redis, log *slog.Logger) (nodes []*Node, _ error) {
	addresses, err := parseAddresses(settings)
	for i, a := range addresses { // all first, so that an error leaves nothing to close
		if a.tls, err = a.tlsConfig(); err != nil {
			return nil, entryError(i, err)
		}
	}
	for i, a := range addresses {
		nodes = append(nodes, newNode(settings, settings.Nodes[i], a, log))
	}
	return nodes, err
}

func newNode(settings config.Redis, entry config.RedisNode, a *address, log *slog.Logger) *Node {
	n := &Node{
		Name:              a.name(),
		Prefix:            settings.Prefix,
		backgroundTimeout: max(settings.Timeout, minBackgroundTimeout),
		timeout:           settings.Timeout,
		maxRequests:       cmp.Or(entry.MaxRequests, defaultMaxRequests),
		log:               log.With("node", a.name()),
	}
	n.lifetime, n.cancel = context.WithCancel(context.Background())
	n.connections = connections{timeout: n.backgroundTimeout, tls: a.tls, open: map[*net.TCPConn]struct{}{}}
	n.client = goredis.NewUniversalClient(&goredis.UniversalOptions{
		Addrs:            a.hosts,
		DB:               a.db,
		MasterName:       a.master,
		IsClusterMode:    a.topology == cluster,
		Username:         a.username,
		Password:         a.password,
		SentinelUsername: a.options.Get("sentinel_username"),
		SentinelPassword: a.options.Get("sentinel_password"),
		Dialer:           n.connections.dial,

		Protocol:                 2,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},

		// Without these a silent server holds one call for up to 20 s.
		ContextTimeoutEnabled: true,
		MaxRetries:            -1,
		DialerRetries:         1,
		DialTimeout:           n.backgroundTimeout,
		ReadTimeout:           n.backgroundTimeout,
		WriteTimeout:          n.backgroundTimeout,
		FailingTimeoutSeconds: 1,

		PoolSize: n.maxRequests,
	})
	return n
}

// PurgeKey names one of the keys that purge rules are kept in.
func (n *Node) PurgeKey(name string) string { return n.Prefix + ":purge:" + name }

// ServerOf returns the server that holds a key: on a cluster, the master of its slot.
func (n *Node) ServerOf(ctx context.Context, key string) (*goredis.Client, error) {
	if cluster, ok := n.client.(*goredis.ClusterClient); ok {
		return cluster.MasterForKey(ctx, key)
	}
	return n.client.(*goredis.Client), nil
}

// Healthy reports whether the breaker is closed.
func (n *Node) Healthy() bool { return !n.down.Load() }

// DoBackground makes a call that no client waits for, with a timeout of at least 2 s.
// It fails at once if the breaker is open.
func (n *Node) DoBackground(ctx context.Context, call Call) error {
	return n.do(ctx, n.backgroundTimeout, call, true)
}

// doBefore makes a call for a client, whose calls share one deadline. It makes none when
// so little time is left that a healthy node would time out and count as failing.
func (n *Node) doBefore(ctx context.Context, deadline time.Time, call Call) error {
	left := time.Until(deadline)
	if left < n.timeout/4 {
		return context.DeadlineExceeded
	}
	return n.do(ctx, left, call, false)
}

// Subscribe listens to a channel on a connection of its own, which reconnects by
// itself, follows a failover and is not behind the breaker. The caller closes it.
func (n *Node) Subscribe(ctx context.Context, channel string) *goredis.PubSub {
	ctx, cancel := context.WithTimeout(ctx, n.backgroundTimeout)
	defer cancel()
	return n.client.Subscribe(ctx, channel)
}

// Close ends the node's connections.
func (n *Node) Close() {
	n.cancel()
	_ = n.client.Close()
}

func (n *Node) do(ctx context.Context, timeout time.Duration, call Call, background bool) error {
	if n.down.Load() {
		return errDown
	}
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	began := time.Now()
	n.active.Add(1)
	err := n.callMaster(bounded, call, background)
	n.active.Add(-1)
	switch {
	case !isOutage(err):
		if score := n.failureScore.Load(); score > 0 {
			n.failureScore.CompareAndSwap(score, score-1)
		}
	case ended(ctx): // the caller gave up
	case ended(bounded) && n.connections.renewedSince(began), errors.Is(err, net.ErrClosed): // it spent its time on an old connection
	default:
		n.fail(began, err)
		if background && ended(bounded) { // the address may have moved on from a master that hangs
			n.connections.renew(began, renewGap)
		}
	}
	return err
}

// ended reports whether a context is cancelled or past its deadline. It looks at
// the clock too, since a socket can time out just before its context does.
func ended(ctx context.Context) bool {
	deadline, has := ctx.Deadline()
	return ctx.Err() != nil || (has && !time.Now().Before(deadline))
}
