package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"foretile/config"
	"foretile/internal/wait"
)

const (
	defaultMaxRequests = 64
	// backgroundTimeout bounds calls that no client waits for.
	backgroundTimeout = 2 * time.Second
	probeInterval     = 250 * time.Millisecond
	// A node whose calls fail again within pardonInterval is down, even if it answers probes.
	pardonInterval = time.Second

	// A failure adds failureStrain and a success takes away 1. So three failures in a
	// row open the breaker, and so does one silent master among a cluster's several.
	failureStrain  = 16
	breakingStrain = 2*failureStrain + 1
)

// ErrDown is the result of a call on a node whose breaker is open.
var ErrDown = errors.New("the Redis node is down")

// go-redis would print a line to stderr for every failed dial.
func init() { logging.Disable() }

// Node is one server, Sentinel group or cluster, behind a timeout and a circuit
// breaker. Only a background probe closes the breaker, so that no request ever
// waits to find out whether the node is back.
type Node struct {
	name        string
	client      goredis.UniversalClient
	prefix      string
	timeout     time.Duration
	maxRequests int
	log         *slog.Logger

	active   atomic.Int64 // calls in progress
	strain   atomic.Int64
	suspect  atomic.Bool // judge is running
	pardoned time.Time   // judge's own
	down     atomic.Bool
	failures atomic.Uint64

	life context.Context
	end  context.CancelFunc
}

// Validate checks what the config package leaves to this one. It reads no file and
// makes no connection.
func Validate(settings config.Redis) error {
	if strings.ContainsAny(settings.Prefix, "{}") {
		return errors.New("cache.redis.prefix must not hold { or }, which choose a key's slot in a cluster")
	}
	var names []string
	for i, entry := range settings.Nodes {
		a, err := parseAddress(entry.URL)
		if err != nil {
			return entryError(i, err)
		}
		if slices.Contains(names, a.name()) {
			return entryError(i, fmt.Errorf("%s is listed twice", a.name()))
		}
		names = append(names, a.name())
	}
	return nil
}

func entryError(i int, err error) error {
	return fmt.Errorf("cache.redis.nodes, entry %d: %w", i+1, err)
}

// OpenNodes returns the configured nodes, in order. It does not wait for a connection.
func OpenNodes(settings config.Redis, log *slog.Logger) ([]*Node, error) {
	if err := Validate(settings); err != nil {
		return nil, err
	}
	var nodes []*Node
	for i, entry := range settings.Nodes {
		node, err := openNode(settings, entry, log)
		if err != nil {
			for _, opened := range nodes {
				opened.Close()
			}
			return nil, entryError(i, err)
		}
		nodes = append(nodes, node)
	}
	return nodes, nil
}

func openNode(settings config.Redis, entry config.RedisNode, log *slog.Logger) (*Node, error) {
	a, err := parseAddress(entry.URL)
	if err != nil {
		return nil, err
	}
	tlsConfig, err := a.tlsConfig()
	if err != nil {
		return nil, err
	}
	n := &Node{
		name:        a.name(),
		prefix:      settings.Prefix,
		timeout:     settings.Timeout,
		maxRequests: cmp.Or(entry.MaxRequests, defaultMaxRequests),
		log:         log.With("node", a.name()),
	}
	n.life, n.end = context.WithCancel(context.Background())
	n.client = goredis.NewUniversalClient(&goredis.UniversalOptions{
		Addrs:            a.hosts,
		DB:               a.db,
		MasterName:       a.master,
		IsClusterMode:    a.topology == cluster,
		Username:         a.username,
		Password:         a.password,
		SentinelUsername: a.options.Get("sentinel_username"),
		SentinelPassword: a.options.Get("sentinel_password"),
		TLSConfig:        tlsConfig,

		Protocol:                 2,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},

		// Without these a silent server holds one call for up to 20 s.
		ContextTimeoutEnabled: true,
		MaxRetries:            -1,
		DialerRetries:         1,
		DialTimeout:           n.patience(),
		ReadTimeout:           n.patience(),
		WriteTimeout:          n.patience(),
		FailingTimeoutSeconds: 1,

		PoolSize: n.maxRequests,
	})
	return n, nil
}

// Name identifies the node, and holds no credentials.
func (n *Node) Name() string { return n.name }

// Prefix starts every key of ours, followed by a colon.
func (n *Node) Prefix() string { return n.prefix }

// Healthy reports whether the breaker is closed.
func (n *Node) Healthy() bool { return !n.down.Load() }

// Do runs call under the configured timeout, or returns ErrDown at once. On a
// cluster, the keys of one command must share a {tag}.
func (n *Node) Do(ctx context.Context, call func(context.Context, goredis.Cmdable) error) error {
	return n.do(ctx, n.timeout, call)
}

// DoBackground is Do with a timeout of at least 2 s, for work that no client waits for.
func (n *Node) DoBackground(ctx context.Context, call func(context.Context, goredis.Cmdable) error) error {
	return n.do(ctx, n.patience(), call)
}

// Subscribe listens to a channel on a connection of its own, which reconnects by
// itself and is not behind the breaker. The caller closes it.
func (n *Node) Subscribe(ctx context.Context, channel string) *goredis.PubSub {
	ctx, cancel := context.WithTimeout(ctx, n.patience())
	defer cancel()
	return n.client.Subscribe(ctx, channel)
}

// Close ends the node's connections.
func (n *Node) Close() {
	n.end()
	_ = n.client.Close()
}

func (n *Node) patience() time.Duration { return max(n.timeout, backgroundTimeout) }

func (n *Node) do(ctx context.Context, timeout time.Duration, call func(context.Context, goredis.Cmdable) error) error {
	if n.down.Load() {
		return ErrDown
	}
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	n.active.Add(1)
	err := call(bounded, n.client)
	n.active.Add(-1)
	switch {
	case !isOutage(err):
		if strain := n.strain.Load(); strain > 0 {
			n.strain.CompareAndSwap(strain, strain-1)
		}
	case !ended(ctx):
		n.fail(err)
	}
	return err
}

// ended looks at the clock too, since a socket can time out just before its context does.
func ended(ctx context.Context) bool {
	deadline, has := ctx.Deadline()
	return ctx.Err() != nil || (has && !time.Now().Before(deadline))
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
	if n.strain.Add(failureStrain) >= breakingStrain && n.life.Err() == nil && n.suspect.CompareAndSwap(false, true) {
		go n.judge(err)
	}
}

// judge opens the breaker until the node is back. But one pause of this process fails
// every call in progress, so a node that answers a probe at once is pardoned.
func (n *Node) judge(cause error) {
	defer n.suspect.Store(false)
	if time.Since(n.pardoned) > pardonInterval && n.probe(n.life, n.timeout) == nil {
		n.pardoned = time.Now()
		n.strain.Store(0)
	} else if n.life.Err() == nil {
		n.log.Warn("Redis node is down; serving without it", "error", cause)
		n.down.Store(true)
		n.awaitRecovery()
	}
}

func (n *Node) awaitRecovery() {
	since := time.Now()
	for wait.For(n.life, probeInterval) {
		// The first probe may have to connect; the second shows that a request would be in time.
		if n.probe(n.life, n.patience()) == nil && n.probe(n.life, n.timeout) == nil {
			n.strain.Store(0)
			n.log.Info("Redis node is back", "after", time.Since(since).Round(time.Millisecond))
			n.down.Store(false)
			return
		}
	}
}

// probe reads a key rather than PING, which a server that can still be read refuses
// after a failed snapshot.
func (n *Node) probe(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := n.client.Exists(ctx, n.prefix+":probe").Err(); err != nil {
		return err
	}
	if masters, ok := n.client.(*goredis.ClusterClient); ok {
		return masters.ForEachMaster(ctx, func(ctx context.Context, master *goredis.Client) error {
			info, err := master.ClusterInfo(ctx).Result()
			if err == nil && !strings.Contains(info, "cluster_state:ok") {
				return errors.New("CLUSTERDOWN a master reports that the cluster is down")
			}
			return err
		})
	}
	return nil
}
