package redis

import (
	"bytes"
	"context"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
)

var testSet = tile.NewSetID("streets", "", "")

func keyOf(i int) tile.Key {
	return tile.Key{Set: testSet, Coord: tile.Coord{Z: 12, X: uint32(i % 256), Y: uint32(i / 256)}}
}

// tileOf returns a fresh tile whose body depends on i.
func tileOf(i, size int) *tile.Tile {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8), byte(i >> 16)}).Read(body)
	now := time.Now()
	return &tile.Tile{
		Body: body, Status: 200, ContentType: "image/png",
		FetchStarted: now.UnixNano(), FreshUntil: now.Add(time.Hour).UnixNano(), KeepUntil: now.Add(2 * time.Hour).UnixNano(),
	}
}

func (t *Tier) Get(ctx context.Context, key tile.Key) *tile.Tile {
	return t.GetBefore(ctx, t.Deadline(), key)
}

func (t *Tier) Put(key tile.Key, value *tile.Tile) { t.put(write{key: key, tile: value}, nil) }

func anyTile(*tile.Tile) bool { return true }

// settingsFor has a timeout that a busy test machine does not reach.
func settingsFor(nodes ...config.RedisNode) config.Redis {
	settings := config.Default().Cache.Redis
	settings.Nodes, settings.Timeout, settings.Replication.Budget = nodes, 20*time.Second, 0
	return settings
}

func at(url string) config.Redis { return settingsFor(config.RedisNode{URL: url}) }

// startNodes starts a server for each capacity, named so that placement is the same in every run.
func startNodes(t testing.TB, capacities ...int64) ([]*rig.Redis, config.Redis) {
	var servers []*rig.Redis
	var nodes []config.RedisNode
	for i, capacity := range capacities {
		server := rig.StartRedis(t)
		servers = append(servers, server)
		nodes = append(nodes, config.RedisNode{URL: server.URL + "?name=" + string(rune('a'+i)), Capacity: capacity})
	}
	return servers, settingsFor(nodes...)
}

// proxy is a tier and its log.
type proxy struct {
	*Tier
	t     testing.TB
	close func()
	log   rig.Transcript
}

func open(t testing.TB, settings config.Redis, adjust ...func(*Options)) *proxy {
	t.Helper()
	p := &proxy{t: t}
	options := Options{Redis: settings, MaxLeaseWait: time.Hour, InMemory: func(tile.Key) bool { return false }, Log: slog.New(slog.NewTextHandler(&p.log, nil))}
	for _, f := range adjust {
		f(&options)
	}
	var err error
	if p.Tier, err = Open(options); err != nil {
		t.Fatal(err)
	}
	p.close = sync.OnceFunc(p.Close)
	t.Cleanup(func() {
		p.close()
		if t.Failed() {
			t.Log(p.log.String())
		}
	})
	return p
}

func (p *proxy) wantLoggedOnce(text string) {
	p.t.Helper()
	rig.Eventually(p.t, "the log to say "+text, func() bool { return strings.Contains(p.log.String(), text) })
	if n := strings.Count(p.log.String(), text); n != 1 {
		p.t.Errorf("the log says %q %d times", text, n)
	}
}

// fill puts tiles from..to-1 and waits until they are written or given up.
func (p *proxy) fill(from, to, size int) {
	for i := from; i < to; i++ {
		p.Put(keyOf(i), tileOf(i, size))
		if i%512 == 511 {
			p.settle()
		}
	}
	p.settle()
}

func (p *proxy) settle() {
	for _, s := range p.stores {
		rig.Eventually(p.t, "writes to end", func() bool { return s.queuedBytes.Load() == 0 })
	}
}

// count returns how many of tiles from..to-1 are found, and fails on a wrong one.
func (p *proxy) count(from, to int) (found int) {
	p.t.Helper()
	for i := from; i < to; i++ {
		if got := p.Get(p.t.Context(), keyOf(i)); got != nil {
			found++
			if !bytes.Equal(got.Body, tileOf(i, len(got.Body)).Body) {
				p.t.Fatalf("tile %d has the wrong body", i)
			}
		}
	}
	return found
}

func (p *proxy) wantAll(from, to int) {
	p.t.Helper()
	if found := p.count(from, to); found != to-from {
		p.t.Fatalf("found %d of %d tiles", found, to-from)
	}
}

// awaitSharing waits until a tile that is written can be read back.
func (p *proxy) awaitSharing(i int) {
	p.t.Helper()
	rig.Eventually(p.t, "Redis to be used again", func() bool {
		p.fill(i, i+1, 100)
		return p.count(i, i+1) == 1
	})
}

// allocated is what a server says that its keys take, hash tables aside.
func allocated(t testing.TB, server *rig.Redis) (bytes int64) {
	t.Helper()
	const sum = `local sum = 0
		for _, key in ipairs(redis.call('KEYS', '*')) do sum = sum + redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) end
		return sum`
	bytes, err := server.Client.Eval(t.Context(), sum, nil).Int64()
	must(t, err)
	return bytes
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
