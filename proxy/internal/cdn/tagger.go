package cdn

import (
	"net/http"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/freshness"
	"foretile/proxy/internal/assemble"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// An answer that shows more than maxPlacedLayers has only two tags for each, so that any change to one of them purges it.
	// One that shows more than maxTaggedLayers has none, and is not for the CDN. That keeps the header within about 4 KiB.
	maxPlacedLayers, maxTaggedLayers = 6, 100
)

// A Tagger says what the CDN may do with an answer. It never changes.
type Tagger struct {
	dialect
	ttl     time.Duration
	catalog *upstream.Catalog
	cache   *cache.Cache
}

// NewTagger returns nil if the settings ask for neither tags nor a lifetime.
func NewTagger(settings config.CDN, catalog *upstream.Catalog, tiles *cache.Cache) *Tagger {
	if settings.TagHeader == "" && settings.TTL == 0 {
		return nil
	}
	return &Tagger{dialects[settings.TagHeader], settings.TTL, catalog, tiles}
}

// MayKeepTile reports whether the CDN may store a tile, which it may only if a purge can take it out again. That rules out a tile
// of too many layers to tag, and one that was purged while it was being fetched: the CDN may have had that purge already.
func (t *Tagger) MayKeepTile(src *upstream.Source, at tile.Coord, found *tile.Tile) bool {
	return 1+len(t.partsToTag(src)) <= maxTaggedLayers && !t.cache.Internal().IsPurged(src, at, found)
}

// WasReplaced reports a layer that has changed its URL, archive or auth since a request found it. The CDN may have had that purge already.
func (t *Tagger) WasReplaced(layer *upstream.Layer) bool {
	present := t.catalog.Layer(layer.FullName())
	switch present {
	case nil:
		return true
	case layer:
		return false
	}
	return present.Default.ID != layer.Default.ID || identityOf(present) != identityOf(layer)
}

// partsToTag returns the layers whose tags an answer needs besides its own, as when a request names several layers.
// A group needs none, since the Purger purges a group's own tags along with its members'.
func (t *Tagger) partsToTag(src *upstream.Source) []upstream.Part {
	if len(src.Parts) == 0 {
		return nil
	}
	if layer := t.catalog.Layer(src.Layer); layer != nil && len(layer.Default.Parts) == len(src.Parts) {
		return nil
	}
	return src.Parts
}

// AppendTileTags appends a header line with a tile's tags, if there is a tag_header. It does not allocate.
func (t *Tagger) AppendTileTags(b []byte, src *upstream.Source, at tile.Coord) []byte {
	if t.header == "" {
		return b
	}
	parts, where := t.partsToTag(src), placeOfTile(src.Grid, at)
	b = append(append(b, t.header...), ": "...)
	b = t.appendTags(b, src.Layer, parts, &where, 1+len(parts))
	return append(b[:len(b)-len(t.separator)], "\r\n"...)
}

// appendTags ends each tag with the separator. shown is the number of layers in the whole answer.
func (t *Tagger) appendTags(b []byte, layer string, parts []upstream.Part, where *place, shown int) []byte {
	var room [maxPlaceTags]tag
	tags := append(room[:0], tag{kind: wholeLayer}, tag{kind: unplaced})
	if shown <= maxPlacedLayers {
		tags = where.appendTags(room[:0])
	}
	b = t.appendLayerTags(b, layer, tags)
	for i := range parts {
		b = t.appendLayerTags(b, parts[i].Layer, tags)
	}
	return b
}

func (t *Tagger) appendLayerTags(b []byte, layer string, tags []tag) []byte {
	start := prefixOf(layer)
	for _, each := range tags {
		b = append(appendTag(b, &start, each), t.separator...)
	}
	return b
}

// SetMapTags gives a map its tags, if there is a tag_header. It reports false if the map shows too many layers for that.
func (t *Tagger) SetMapTags(header http.Header, m *assemble.Map) bool {
	if t.header == "" {
		return true
	}
	shown := 0
	for _, layer := range m.Layers {
		shown += 1 + len(t.partsToTag(layer.Source))
	}
	if shown > maxTaggedLayers {
		return false
	}
	var b []byte
	for _, layer := range m.Layers {
		where := placeOfTiles(layer.Source.Grid, layer.Tiles())
		b = t.appendTags(b, layer.Source.Layer, t.partsToTag(layer.Source), &where, shown)
	}
	header.Set(t.header, string(b[:max(len(b)-len(t.separator), 0)]))
	return true
}

// SetAssetTag is for an answer from an origin's cache of documents and assets. t may be nil.
func (t *Tagger) SetAssetTag(header http.Header, scope *upstream.Scope) {
	if t != nil && t.header != "" {
		header.Set(t.header, string(appendTag(nil, new(assetsOf(scope)), tag{kind: assets})))
	}
}

// assetsOf returns a prefix that is no layer's, since no name has a line break.
func assetsOf(scope *upstream.Scope) prefix { return prefixOf("\n" + scope.Mount()) }

// Lifetime returns for how many more seconds the CDN may keep an answer that stays fresh for so many. With 0 it gets no s-maxage.
func (t *Tagger) Lifetime(freshFor int64) int64 {
	return max(min(int64(t.ttl/time.Second), freshFor), 0)
}

// OutlivesTile reports a tile that the CDN may keep for all of cdn.ttl, since nobody has said how long it is good for.
func OutlivesTile(src *upstream.Source, at tile.Coord, found *tile.Tile) bool {
	_, hasTTL := src.Settings.TTLAt(at.Z)
	return !hasTTL && found.Status == http.StatusOK && !found.Has(tile.OriginLifetime) && found.FreshUntil-found.FetchStarted == int64(freshness.DefaultLifetime)
}
