package fetch

import (
	"net/http"
	"regexp"
	"strings"

	"foretile/config"
)

// A parent is another foretile whose changes we follow for a layer. docs/chains.md says how its answers differ from an origin's.

var (
	// fromParentsCache matches the Cache-Status of an answer that did not merely pass through the parent.
	fromParentsCache = regexp.MustCompile(`(^|, *)foretile; (hit|fwd=uri-miss|fwd=stale)[^,]*`)
	noTimeLeft       = regexp.MustCompile(`; ttl=(0|-\d+)(;|$)`)
)

// SetWatch tells the client, and those that were Named from it, which layers follow a parent.
func (c *Client) SetWatch(entries []config.Watch) {
	layers := map[string]bool{}
	for _, entry := range entries {
		for name := range entry.Layers {
			layers[name] = layers[name] || entry.Foretile != ""
		}
	}
	c.following.Store(&layers)
}

func (g *Getter) cacheRules(header http.Header) CacheRules {
	following := g.client.following.Load()
	if following == nil || !(*following)[g.layer] {
		return ReadCacheRules(header, g.settings.IgnoreNoStore)
	}
	status := fromParentsCache.FindString(strings.Join(header.Values("Cache-Status"), ", "))
	// The parent says this of a layer with auth, whose tiles are the same for all who have a key.
	if rest, isGuarded := strings.CutPrefix(header.Get("Cache-Control"), "private, max-age="); isGuarded && status != "" {
		header = header.Clone()
		header.Set("Cache-Control", "max-age="+rest)
	}
	rules := ReadCacheRules(header, g.settings.IgnoreNoStore)
	rules.StaleAtParent = noTimeLeft.MatchString(status) && header.Get("X-Cache") != "HIT"
	return rules
}
