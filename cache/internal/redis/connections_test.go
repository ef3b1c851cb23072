package redis

import (
	"log/slog"
	"runtime"
	"strings"
	"testing"
	"time"

	"foretile/config"
	"foretile/test/rig"
)

func TestConnectionsThatAreRefusedAtTheGreetingDoNotPileUp(t *testing.T) {
	t.Parallel()
	server := rig.StartRedisACL(t, "+@all")
	wrongPassword := strings.Replace(server.URL, "s3cr3t", "wrong", 1)
	nodes, err := OpenNodes(config.Redis{Timeout: time.Second, Nodes: []config.RedisNode{{URL: wrongPassword}}}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer nodes[0].Close()
	for range 30 {
		if nodes[0].probe(t.Context(), time.Second) == nil {
			t.Fatal("the password was accepted")
		}
	}
	rig.Eventually(t, "the connections to be closed", func() bool {
		runtime.GC()
		return server.Info("connected_clients") < 5
	})
}
