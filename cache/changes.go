package cache

import (
	"foretile/cache/internal/purge"
	"foretile/upstream"
)

// Changes is the answer of /{layer}/changes, which docs/edits/changes.md describes.
type Changes = purge.Changes

// Change is one of its boxes.
type Change = purge.Change

// Changes lists what was purged of a layer, and of a group's parts, after the version since.
// If since is negative, it gives only the present version.
func (c *Cache) Changes(layer *upstream.Layer, since int64) Changes {
	var parts []string
	for _, part := range layer.Default.Parts {
		parts = append(parts, part.Layer)
	}
	return c.rules.Changes(layer.FullName(), since, parts...)
}

// NextChange returns a channel that is closed when any layer may next have changed, by a purge
// here or at another proxy. Take it before calling Changes, so that none falls in between.
func (c *Cache) NextChange() <-chan struct{} { return c.rules.NextChange() }
