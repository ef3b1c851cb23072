package pipeline

import (
	"sync/atomic"

	"foretile/config"
)

// keyCounts counts the requests of each named key of one config. The map does not change.
type keyCounts map[string]*atomic.Uint64

// newKeyCounts carries on from the old counts of the names that remain.
func newKeyCounts(cfg *config.Config, old keyCounts) keyCounts {
	counts := keyCounts{}
	for rule := range cfg.AuthRules() {
		for _, key := range rule.Keys {
			switch {
			case key.Name == "" || counts[key.Name] != nil:
			case old[key.Name] != nil:
				counts[key.Name] = old[key.Name]
			default:
				counts[key.Name] = new(atomic.Uint64)
			}
		}
	}
	return counts
}

func (c keyCounts) count(name string) {
	if count := c[name]; count != nil {
		count.Add(1)
	}
}

func (c keyCounts) snapshot() map[string]uint64 {
	counts := make(map[string]uint64, len(c))
	for name, count := range c {
		counts[name] = count.Load()
	}
	return counts
}
