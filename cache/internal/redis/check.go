package redis

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/cache/internal/record"
	"foretile/config"
	"foretile/tile"
)

// CheckResult is what Check learned of one node.
type CheckResult struct {
	Node string
	// Err says why tiles cannot be shared through the node. The rest is set only without it.
	Err       error
	RoundTrip time.Duration
	Capacity  int64
	Warnings  []string
}

// Check stores a tile on each node, reads it back and removes it. It leaves the
// tiles of running proxies alone. Its error is for settings that Open would refuse.
func Check(ctx context.Context, settings config.Redis) ([]CheckResult, error) {
	settings.Prefix += ":check-" + rand.Text()[:8]
	nodes, err := OpenNodes(settings, slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	results := make([]CheckResult, len(nodes))
	var all sync.WaitGroup
	for i, node := range nodes {
		all.Go(func() {
			defer node.Close()
			results[i] = newStore(node, settings.Nodes[i].Capacity, time.Minute).check(ctx)
		})
	}
	all.Wait()
	return results, nil
}

func (s *store) check(ctx context.Context) CheckResult {
	found := CheckResult{Node: s.Name, RoundTrip: s.backgroundTimeout}
	warn := func(format string, args ...any) {
		found.Warnings = append(found.Warnings, fmt.Sprintf(format, args...))
	}
	if err := s.probe(ctx, s.backgroundTimeout); err != nil {
		return CheckResult{Node: s.Name, Err: withAdvice(err)}
	}
	if err := s.tryStoring(ctx); err != nil {
		return CheckResult{Node: s.Name, Err: fmt.Errorf("cannot store a tile: %w", withAdvice(err))}
	}
	for range 3 {
		began := time.Now()
		if s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
			return client.Exists(ctx, s.Prefix+":probe").Err()
		}) == nil {
			found.RoundTrip = min(found.RoundTrip, time.Since(began))
		}
	}
	if found.RoundTrip > s.timeout/2 {
		warn("a call takes %v, so raise cache.redis.timeout from %v or reads will be misses", found.RoundTrip.Round(time.Microsecond), s.timeout)
	}
	if err := s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
		return client.Publish(ctx, s.Prefix, "").Err()
	}); err != nil {
		warn("cannot publish, so other proxies learn of a purge only when they poll: %v", err)
	}
	m, err := s.memory(ctx)
	found.Capacity = m.capacity(s.configured)
	switch {
	case err != nil:
		warn("cannot read INFO, so maxmemory is unknown: %v", err)
	case m.max > 0 && found.Capacity > m.max/10*9:
		warn("capacity is over 90%% of the server's maxmemory of %d bytes, and will not be reached", m.max)
	}
	if m.max > 0 && strings.HasPrefix(m.policy, "allkeys") {
		warn("maxmemory-policy %s can evict purge rules; prefer volatile-lru or noeviction", m.policy)
	}
	return found
}

// tryStoring stores a tile and makes the calls that keep an index, so that it needs all that a proxy does.
func (s *store) tryStoring(ctx context.Context) error {
	s.shards = s.shards[:1] // so that a cluster too has one index to remove
	var key tile.Key
	encoded := record.Append(nil, key, &tile.Tile{})
	_, err := s.put(ctx, []encodedTile{{key: key, record: encoded, ttl: time.Minute.Milliseconds()}}, 1)
	if err == nil {
		_, err = s.repair(ctx)
	}
	for _, operation := range []string{"touch", "survey"} {
		if err == nil {
			b := s.newBatch()
			s.add(b, key)
			_, err = s.runIndex(ctx, operation, b)
		}
	}
	return cmp.Or(err, s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
		stored, err := client.Get(ctx, s.redisKey(key)).Result()
		if err == nil && stored != string(encoded) {
			err = errors.New("it came back changed")
		}
		return cmp.Or(err, client.Del(ctx, s.redisKey(key), s.shards[s.shardOf(key)].index).Err())
	}))
}

// withAdvice adds the likely fix to an error.
func withAdvice(err error) error {
	text := err.Error()
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	network, isNetwork := errors.AsType[net.Error](err)
	var fix string
	switch {
	case strings.Contains(text, "NOAUTH"), strings.Contains(text, "WRONGPASS"):
		fix = "check the user name and password in the URL"
	case strings.Contains(text, "NOPERM"), strings.Contains(text, "can't run this command"), strings.Contains(text, "ACL failure"):
		fix = "the user needs the ACL rules in docs/operate/redis.md"
	case strings.Contains(text, "MOVED"):
		fix = "this is a cluster, so start the URL with redis+cluster://"
	case strings.Contains(text, "cluster support disabled"):
		fix = "this is not a cluster, so start the URL with redis://"
	case strings.Contains(text, "READONLY"):
		fix = "this is a replica, so list its master"
	case strings.Contains(text, "OOM"):
		fix = "the server is at its maxmemory"
	case strings.Contains(text, "unknown command") && strings.Contains(text, "exists"): // the probe, which comes first
		fix = "if this is a Sentinel, write redis+sentinel://host/master"
	case strings.Contains(text, "unknown command"), strings.Contains(text, "script"):
		fix = "this server cannot be used: foretile needs SCAN and the Lua scripting of Redis 6.2 or later, or of Valkey"
	case untrusted:
		fix = "name the server's authority with ?ca_file= in the URL"
	case errors.Is(err, syscall.ECONNREFUSED):
		fix = "nothing listens there"
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET):
		fix = "the server hung up, and may need TLS (rediss://) or a client certificate"
	case isNetwork && network.Timeout():
		fix = "the server is stalled, is behind a firewall, or does not speak TLS where the URL asks for it"
	default:
		return err
	}
	return fmt.Errorf("%w; %s", err, fix)
}
