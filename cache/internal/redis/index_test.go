package redis

import (
	"bufio"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
)

// monitor returns a function that gives every command which the server has run since, each as
// its client and then its words. The client of a command from a script is "lua".
func monitor(t *testing.T, server *rig.Redis) func() [][]string {
	conn, err := net.Dial("tcp", server.Addr)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = conn.Write([]byte("MONITOR\r\n"))
	must(t, err)
	lines := bufio.NewScanner(conn)
	lines.Buffer(nil, 16<<20)
	lines.Scan() // OK
	return func() (commands [][]string) {
		must(t, server.Client.Echo(t.Context(), "the-end").Err())
		for lines.Scan() && !strings.Contains(lines.Text(), "the-end") {
			source, words, _ := strings.Cut(strings.TrimSuffix(lines.Text(), `"`), `] "`)
			commands = append(commands, append([]string{source[strings.LastIndexByte(source, ' ')+1:]}, strings.Split(words, `" "`)...))
		}
		return commands
	}
}

func TestScriptsTouchOnlyTheKeysThatTheyAreGiven(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 100<<10)
	server, ctx := servers[0], t.Context()
	seen := monitor(t, server)
	p := open(t, settings)
	s := p.stores[0]
	p.fill(0, 200, 900)
	p.miss(200)
	must(t, s.write(ctx, []write{{key: keyOf(201), tile: tileOf(201, 100), isCopy: true}}))
	for _, operation := range []string{"touch", "survey", "drop"} {
		s.runIndexOn(ctx, operation, []tile.Key{keyOf(201)})
	}
	for _, lost := range []string{server.Client.Keys(ctx, "*:t:*").Val()[0], s.shards[0].index} {
		must(t, server.Client.Del(ctx, lost).Err())
		rig.Eventually(t, "the count to be right", func() bool {
			_, err := s.repair(ctx)
			return err == nil && p.Stats()[0].Tiles == int64(len(server.Client.Keys(ctx, "*:t:*").Val()))
		})
	}

	var declared []string
	used := map[string]bool{}
	for _, command := range seen() {
		switch name := strings.ToUpper(command[1]); {
		case name == "EVAL" || name == "EVALSHA":
			count, _ := strconv.Atoi(command[3])
			declared = command[4 : 4+count]
		case command[0] == "lua" && name != "TIME":
			used[name] = true
			if !slices.Contains(declared, command[2]) {
				t.Fatalf("a script ran %s %s, and was given only %v", name, command[2], declared)
			}
		}
	}
	for _, name := range []string{"SET", "DEL", "EXISTS", "STRLEN", "GETRANGE", "PEXPIRE", "PTTL"} {
		if !used[name] {
			t.Errorf("no script ran %s, so that was not checked", name)
		}
	}
}

// Another proxy can write between the call that chooses what to evict and the one that stores.
func TestProxiesThatEvictAtOnceLoseNoWriteAndKeepToTheCapacity(t *testing.T) {
	t.Parallel()
	const capacity = 1 << 20
	servers, settings := startNodes(t, capacity)
	var writers sync.WaitGroup
	for n := range 4 {
		p := open(t, settings)
		writers.Go(func() {
			for i := n * 1000; i < n*1000+600; i += 20 {
				p.fill(i, i+20, 500+i%7*1000)
				if used := p.Stats()[0].Bytes; used > capacity {
					t.Errorf("%d bytes used of %d", used, capacity)
				}
			}
			if stats := p.Stats()[0]; stats.Dropped != 0 {
				t.Errorf("%+v", stats)
			}
		})
	}
	writers.Wait()
	if used := allocated(t, servers[0]); used > capacity || used < capacity*9/10 {
		t.Errorf("%d bytes used of %d", used, capacity)
	}
}

func TestLostIndexesOfAClusterAreRebuilt(t *testing.T) {
	t.Parallel()
	group := rig.StartRedisCluster(t)
	settings := settingsFor(config.RedisNode{URL: group.URL})
	first := open(t, settings)
	first.fill(0, 5000, 10) // more than one SCAN's worth on each master
	first.close()
	for _, server := range group.Servers {
		for _, index := range server.Client.Keys(t.Context(), "*:index").Val() {
			must(t, server.Client.Del(t.Context(), index).Err())
		}
	}
	p := open(t, settings)
	rig.Eventually(t, "every tile to be counted", func() bool { return p.Stats()[0].Tiles == 5000 })
}
