package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

// redisAddManualsUser runs the ACL line of docs/operate/redis.md, and leaves no other way in. It returns a node's URL for that user.
func redisAddManualsUser(t *testing.T, url string, servers ...*rig.Redis) string {
	manual, err := os.ReadFile(filepath.Join(rig.Root(), "docs", "operate", "redis.md"))
	diskMust(t, err)
	var line []any
	for _, word := range strings.Fields(regexp.MustCompile(`ACL SETUSER .*`).FindString(string(manual))) {
		line = append(line, word)
	}
	for _, server := range servers {
		redisDo(t, server, "CONFIG", "SET", "acl-pubsub-default", "allchannels") // as in Redis 6.2
		redisDo(t, server, line...)
		redisDo(t, server, "ACL", "SETUSER", "default", "resetpass", ">operator") // open connections stay
	}
	return strings.Replace(url, "://", "://tiles:secret@", 1)
}

func TestRedisManualsACLLineIsEnough(t *testing.T) {
	t.Parallel()
	single := rig.StartRedis(t)
	for name, group := range map[string]*rig.RedisGroup{"single": {URL: single.URL, Servers: []*rig.Redis{single}}, "cluster": rig.StartRedisCluster(t)} {
		url := redisAddManualsUser(t, group.URL, group.Servers...)
		p := redisStartBusy(t, "20s", url)
		p.wantNoWriteLost()
		if result := rig.Run(t, "check", p.origin.Template(), "--redis", url); result.Code != 0 {
			t.Errorf("%s: %+v", name, result)
		}
		var subscribers int64
		for _, server := range group.Servers {
			subscribers += redisSubscribers(t, server)
			for _, denied := range server.Client.ACLLog(t.Context(), 100).Val() {
				if !strings.HasPrefix(denied.Object, "config") { // asked only in case it is allowed
					t.Errorf("%s: denied the %s %s", name, denied.Reason, denied.Object)
				}
			}
		}
		if subscribers != 2 {
			t.Errorf("%s: %d of 2 proxies have subscribed", name, subscribers)
		}
	}
}
