package fetch

import (
	"net/http"
	"regexp"
	"strings"
	"sync"

	"foretile/config"
)

// A parent is another foretile whose changes we follow for a layer. docs/edits/chains.md says how its answers differ from an origin's.

var (
	// fromCache matches the part of a Cache-Status that a foretile's cache has written, and passedThrough that of its relay.
	// An answer has both if the relay's origin has a foretile behind it.
	fromCache     = regexp.MustCompile(`(^|, *)foretile; (hit|fwd=uri-miss|fwd=stale)[^,]*`)
	passedThrough = regexp.MustCompile(`(^|, *)foretile; fwd=bypass`)
	noTimeLeft    = regexp.MustCompile(`; ttl=(0|-\d+)(;|$)`)
)

// followedLayers has the names of the layers that follow a parent, each with a guard for its warning that it has no auth.
type followedLayers map[string]*sync.Once

// SetWatch tells the client, and those that were Named from it, which layers follow a parent.
func (c *Client) SetWatch(entries []config.Watch) {
	layers := followedLayers{}
	for _, entry := range entries {
		if entry.Foretile == "" {
			continue
		}
		for name := range entry.Layers {
			layers[name] = new(sync.Once)
		}
	}
	c.following.Store(&layers)
}

func (g *Getter) cacheRules(header http.Header) CacheRules {
	following := g.client.following.Load()
	if following == nil || (*following)[g.layer] == nil {
		return ReadCacheRules(header, g.settings.IgnoreNoStore)
	}
	if g.isGuardedByParent(header) {
		header = header.Clone()
		header.Set("Cache-Control", strings.TrimPrefix(header.Get("Cache-Control"), "private, "))
		if g.settings.Auth == nil {
			(*following)[g.layer].Do(func() {
				g.client.log.Warn("the parent asks for a key for this layer, but here anyone can see it: give it an auth of its own", "layer", g.layer)
			})
		}
	}
	rules := ReadCacheRules(header, g.settings.IgnoreNoStore)
	rules.StaleAtParent = noTimeLeft.MatchString(fromCache.FindString(cacheStatus(header))) && header.Get("X-Cache") != "HIT"
	return rules
}

// isGuardedByParent reports a tile that is private only because the parent's layer has auth, and so is the same for all
// who have a key. The key must be ours: a parameter that a client has added could be one of its own.
func (g *Getter) isGuardedByParent(header http.Header) bool {
	control, status := header.Values("Cache-Control"), cacheStatus(header)
	// If the parent's own origin says private, the parent says no-store.
	return len(control) == 1 && strings.HasPrefix(control[0], "private, max-age=") &&
		fromCache.MatchString(status) && !passedThrough.MatchString(status) && g.choice != Unlisted
}

func cacheStatus(header http.Header) string { return strings.Join(header.Values("Cache-Status"), ", ") }
