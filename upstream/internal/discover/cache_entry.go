package discover

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"foretile/config"
	"foretile/tile"
)

const (
	// A document is fresh for at most documentTTL, since it says which tiles there are.
	documentTTL = 30 * time.Second
	// assetTTL is for a sprite, glyphs or a legend, if neither the config nor the origin gives a lifetime.
	assetTTL = time.Hour
)

// entryKind is saved, so the values must not change.
type entryKind uint8

const (
	documentKind entryKind = iota + 1 // JSON: a style, TileJSON or a listing
	spriteKind
	glyphsKind
	legendKind
	dataKind
	// capabilitiesKind is XML. It is not saved, as discovery saves its own copy.
	capabilitiesKind
	// unsharedKind has no parts. It records that the answer cannot be shared, so that each client asks the origin itself without a shared fetch first.
	unsharedKind
	// withdrawnKind has no parts either. It keeps discovery's copy from standing in for a document that the origin has since refused.
	withdrawnKind
)

// entry is what the cache has for a URL. Of its fields, only failed changes once it is cached.
type entry struct {
	group
	// parts are a sprite's index and then its image, or else one answer.
	parts []*answer
	// fetched is when the first of them was asked for. It is zero for a document that discovery has saved.
	fetched time.Time
	// sprites are the decoded paths of the sprites that a style names.
	sprites []string
	// sharesText marks capabilities that discovery reads too. They use its copy of the text, and so take no further memory.
	sharesText bool
	// failed is when a refresh last failed, in Unix nanoseconds.
	failed atomic.Int64
}

func (e *entry) isSaved() bool { return e.kind < capabilitiesKind }

func (e *entry) hasContent() bool { return len(e.parts) > 0 }

// size is 0 for a nil entry.
func (e *entry) size() (bytes int64) {
	if e == nil || e.sharesText {
		return 0
	}
	for _, part := range e.parts {
		bytes += int64(len(part.body))
	}
	return bytes
}

// edition is the same for entries with the same content.
func (e *entry) edition() (digests [2]uint64) {
	for i, part := range e.parts {
		digests[i] = part.digest
	}
	return digests
}

// configuredTTL returns the shortest ttl that the settings give for any level.
func configuredTTL(settings *config.LayerSettings) (time.Duration, bool) {
	if len(settings.TTL) == 0 {
		return 0, false
	}
	return slices.MinFunc(settings.TTL, func(a, b config.ZoomTTL) int { return cmp.Compare(a.TTL, b.TTL) }).TTL, true
}

// lifetime is how long the entry is fresh. The headers of capabilities do not count, as GeoServer's allow no caching.
func (e *entry) lifetime(settings *config.LayerSettings) time.Duration {
	switch e.kind {
	case capabilitiesKind, unsharedKind:
		return documentTTL
	case withdrawnKind:
		return 0
	}
	ttl, hasTTL := configuredTTL(settings)
	switch {
	case e.kind == dataKind && hasTTL:
		return min(e.statedLifetime(0), ttl)
	case e.kind == dataKind: // GeoJSON is often live, so only the origin can say that it lasts
		return e.statedLifetime(0)
	case !hasTTL:
		ttl = e.statedLifetime(assetTTL)
	}
	if e.kind == documentKind {
		return min(ttl, documentTTL)
	}
	return ttl
}

// statedLifetime is the shortest that the origin has given any part, with a fallback for a part that has none.
func (e *entry) statedLifetime(fallback time.Duration) time.Duration {
	shortest := tile.MaxLifetime
	for _, part := range e.parts {
		if rules := &part.rules; rules.MaxAge != nil {
			shortest = min(shortest, *rules.MaxAge-rules.Age)
		} else {
			shortest = min(shortest, fallback)
		}
	}
	return shortest
}

// mayBeStale reports whether the entry may stand in for an origin that fails. Unless the config or the
// origin sets a limit, there is none: tiles can last for months, and are of no use without their style.
func (e *entry) mayBeStale(settings *config.LayerSettings) bool {
	switch {
	case !e.hasContent():
		return false
	case e.kind == capabilitiesKind, e.fetched.IsZero():
		return true
	}
	ttl, _ := configuredTTL(settings)
	overdue := time.Since(e.fetched) - max(e.lifetime(settings), ttl)
	if settings.HasStale() {
		return overdue < settings.Stale
	}
	return !slices.ContainsFunc(e.parts, func(part *answer) bool {
		return part.rules.MustRevalidate || part.rules.StaleIfError != nil && overdue > *part.rules.StaleIfError
	})
}
