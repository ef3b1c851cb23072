package upstream

import "time"

// lastPurge returns when one of the scope's own layers was last purged whole.
func (s *Scope) lastPurge() time.Time {
	lastWhole := s.catalog.options.LastWholePurge
	if lastWhole == nil {
		return time.Time{}
	}
	return time.Unix(0, lastWhole(func(layer string) bool {
		scope, _ := s.catalog.ScopeOf(layer)
		return scope == s
	}))
}

// countOrigins returns how many origins share the disk's room for cached documents.
func (c *Catalog) countOrigins() int {
	cfg := c.Config()
	if cfg.Origin == "" {
		return len(cfg.Origins)
	}
	return len(cfg.Origins) + 1
}
