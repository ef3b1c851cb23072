package redis

import (
	"context"
	"errors"
	"maps"
	"strings"

	goredis "github.com/redis/go-redis/v9"
)

// Info returns the fields of a section of INFO, from the server that holds the purge rules.
// A server that refuses INFO gives no fields and no error.
func (n *Node) Info(ctx context.Context, section string) (map[string]string, error) {
	fields := map[string]string{}
	err := n.DoBackground(ctx, func(ctx context.Context, _ goredis.Cmdable) error {
		server, err := n.ServerOf(ctx, n.PurgeKey("rules"))
		if err != nil {
			return err
		}
		sections, err := server.InfoMap(ctx, section).Result()
		for _, found := range sections {
			maps.Copy(fields, found)
		}
		return err
	})
	if _, refused := errors.AsType[goredis.Error](err); refused && !isOutage(err) {
		return fields, nil
	}
	return fields, err
}

// LossRisk says how the node could lose a purge rule that it has taken, and names the setting that
// prevents it. It is "" if the node is set to keep every write.
func (n *Node) LossRisk(ctx context.Context) string {
	persistence, _ := n.Info(ctx, "persistence") // not knowing is a risk too
	switch persistence["aof_enabled"] {
	case "":
		return `does not answer INFO, so it is not known whether it has "appendonly yes"`
	case "0":
		return `does not persist each write, so a restart can lose purges: set "appendonly yes"`
	}
	if memory, _ := n.Info(ctx, "memory"); memory["maxmemory"] != "0" && strings.HasPrefix(memory["maxmemory_policy"], "allkeys") {
		return `may evict purges: set "maxmemory-policy" to volatile-lru or noeviction`
	}
	return ""
}
