package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"foretile/internal/stats"
	"foretile/test/rig"
)

// redisPatient is a timeout that a busy test machine does not reach.
const redisPatient = "timeout: 20s"

// redisFleet is proxies in front of one origin, with the same Redis settings.
type redisFleet struct {
	t      testing.TB
	origin *rig.Origin
	config string
}

// newRedisFleet takes keys of cache.redis, and nodes as URLs or from redisSized.
func newRedisFleet(t testing.TB, settings string, nodes ...string) *redisFleet {
	origin := rig.StartOrigin(t)
	for i, node := range nodes {
		if !strings.HasPrefix(node, "{") {
			nodes[i] = strconv.Quote(node)
		}
	}
	return &redisFleet{t, origin, fmt.Sprintf(`
layers: {default: {url: %q}}
prefetch: {model: none}
cache:
  redis: {%s, nodes: [%s]}
`, origin.Template(), settings, strings.Join(nodes, ", "))}
}

// redisSized starts a server for each capacity, named so that placement is the same in every run.
func redisSized(t testing.TB, capacities ...int64) (servers []*rig.Redis, nodes []string) {
	for i, capacity := range capacities {
		servers = append(servers, rig.StartRedis(t))
		nodes = append(nodes, fmt.Sprintf(`{url: "%s?name=%c", capacity: %dKiB}`, servers[i].URL, 'a'+i, capacity>>10))
	}
	return servers, nodes
}

type redisProxy struct {
	*rig.Proxy
	*redisFleet
}

func (f *redisFleet) start(flags ...string) redisProxy {
	f.t.Helper()
	return redisProxy{rig.Serve(f.t, f.config, flags...), f}
}

func redisPath(i int) string { return fmt.Sprintf("/12/%d/%d.png", i%256, i/256) }

// tile fails the test unless it gets the origin's bytes, and returns the tier that had them, if any.
func (p redisProxy) tile(path string) (tier string) {
	answer, err := rig.Fetch(p.URL + path)
	if err != nil || answer.Status != http.StatusOK || !bytes.Equal(answer.Body, p.origin.Body(path)) {
		p.t.Errorf("%s gave status %d, %d bytes and error %v", path, answer.Status, len(answer.Body), err)
	}
	_, tier, _ = strings.Cut(answer.Header.Get("Cache-Status"), "detail=")
	return tier
}

// ask requests tiles from..to-1, eight at a time, and returns how many came from Redis.
func (p redisProxy) ask(from, to int) int {
	var paths []string
	for i := from; i < to; i++ {
		paths = append(paths, redisPath(i))
	}
	return p.askFor(paths)
}

func (p redisProxy) askFor(paths []string) int {
	var next, shared atomic.Int64
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(paths) && !p.t.Failed(); i = int(next.Add(1)) - 1 {
				if p.tile(paths[i]) == "redis" {
					shared.Add(1)
				}
			}
		})
	}
	clients.Wait()
	if p.t.Failed() {
		p.t.FailNow()
	}
	return int(shared.Load())
}

// nodes sums the proxy's figures over the Redis nodes.
func (p redisProxy) nodes() (sum stats.Tier) {
	for _, tier := range p.Stats().Tiers {
		if tier.Name == "redis" {
			sum.Tiles, sum.Writes, sum.Dropped = sum.Tiles+tier.Tiles, sum.Writes+tier.Writes, sum.Dropped+tier.Dropped
		}
	}
	return sum
}

// awaitWrites waits until every tile that the proxy has fetched is written or given up.
func (p redisProxy) awaitWrites() {
	p.t.Helper()
	rig.Eventually(p.t, "writes to Redis to end", func() bool {
		sum := p.nodes()
		return sum.Writes+sum.Dropped >= p.Stats().Origins[0].Fetches
	})
}

// metric returns the sum over the Redis nodes of a metric of the tiers.
func (p redisProxy) metric(name string) (sum float64) {
	for line := range strings.Lines(string(rig.Get(p.t, p.Admin+"/metrics").Body)) {
		if strings.HasPrefix(line, "foretile_tier_"+name+"{") && strings.Contains(line, `tier="redis"`) {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum += value
		}
	}
	return sum
}

func (p redisProxy) wantLoggedOnce(text string) {
	p.t.Helper()
	rig.Eventually(p.t, "the log to say "+text, func() bool { return strings.Contains(p.Log(), text) })
	if n := strings.Count(p.Log(), text); n != 1 {
		p.t.Errorf("the log says %q %d times", text, n)
	}
}

// awaitSharing waits until what one proxy fetches, the other finds. It uses tiles from 50,000 up.
func (p redisProxy) awaitSharing(other redisProxy) {
	p.t.Helper()
	i := 50_000
	rig.Eventually(p.t, "tiles to be shared", func() bool {
		i += 8
		p.ask(i, i+8)
		p.awaitWrites()
		return other.ask(i, i+8) == 8
	})
}

// redisDo runs a command as the server's operator.
func redisDo(t testing.TB, server *rig.Redis, command ...any) any {
	t.Helper()
	reply, err := server.Client.Do(t.Context(), command...).Result()
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

// redisAllocated is what a server says that all its keys take.
func redisAllocated(t testing.TB, server *rig.Redis) int64 {
	t.Helper()
	return redisDo(t, server, "EVAL", `local sum = 0
		for _, key in ipairs(redis.call('KEYS', '*')) do sum = sum + redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) end
		return sum`, 0).(int64)
}
