package auth

import (
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/stats"
)

// keySets has a keySet for each jwks_url of the config.
type keySets struct {
	client  *http.Client
	log     *slog.Logger
	byURL   atomic.Pointer[map[string]*keySet]
	running sync.WaitGroup
	// removed stands in for a URL that a reload has just taken away, or has yet to add. It has no keys.
	removed *keySet
}

func newKeySets(client *http.Client, log *slog.Logger) *keySets {
	sets := &keySets{client: client, log: log, removed: newKeySet("", client, log)}
	sets.removed.stop()
	sets.byURL.Store(&map[string]*keySet{})
	return sets
}

func (s *keySets) find(url string) *keySet {
	if set := (*s.byURL.Load())[url]; set != nil {
		return set
	}
	return s.removed
}

// reload keeps the keys of each URL that stays, and fetches them again, so that an operator can have a key withdrawn at once.
func (s *keySets) reload(cfg *config.Config) {
	old, next := *s.byURL.Load(), map[string]*keySet{}
	for rule := range cfg.AuthRules() {
		url := rule.JWT.JWKSURL
		switch {
		case url == "" || next[url] != nil:
		case old[url] != nil:
			next[url] = old[url]
			next[url].refreshSoon()
		default:
			next[url] = newKeySet(url, s.client, s.log)
			s.running.Go(next[url].run)
		}
	}
	s.byURL.Store(&next)
	for url, set := range old {
		if next[url] == nil {
			set.stop()
		}
	}
}

func (s *keySets) close() {
	for _, set := range *s.byURL.Load() {
		set.stop()
	}
	s.running.Wait()
}

// stats has one entry for each host, since the rest of a URL may hold a secret.
func (s *keySets) stats() []stats.KeySet {
	byURL, all := *s.byURL.Load(), []stats.KeySet{}
	for _, url := range slices.Sorted(maps.Keys(byURL)) {
		next := byURL[url].stats()
		i := slices.IndexFunc(all, func(earlier stats.KeySet) bool { return earlier.Host == next.Host })
		if i < 0 {
			all = append(all, next)
			continue
		}
		all[i].Keys += next.Keys
		if !next.Healthy {
			all[i].Healthy, all[i].Cause = false, next.Cause
		}
	}
	return all
}
