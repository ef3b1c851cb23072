package fetch

import (
	"net/http"
	"strings"

	"foretile/tile"
)

// hasRealETag reports whether a tile's ETag tells it from other tiles, and is not one that a server gives to every blank.
func hasRealETag(t *tile.Tile) bool {
	return t.OriginETag != "" && !strings.Contains(t.OriginETag, mapProxyConstantETag) && !strings.Contains(t.OriginETag, gwcBlankETag)
}

// revalidation returns the headers that ask whether stale is still right, or nil.
func revalidation(stale *tile.Tile) http.Header {
	switch {
	case stale == nil || stale.Status != http.StatusOK:
		return nil
	case hasRealETag(stale):
		// Alone, because GeoWebCache lets If-Modified-Since overrule it.
		return http.Header{"If-None-Match": {stale.OriginETag}}
	case stale.OriginETag == "" && stale.OriginModified != "":
		return http.Header{"If-Modified-Since": {stale.OriginModified}}
	}
	return nil
}

// isPlaceholder reports the blank that MapProxy sends while its own source fails. Tiles that MapProxy
// does not store have the same ETag, so it counts only once the layer has had a tile with a real one.
func (g *Getter) isPlaceholder(t, stale *tile.Tile) bool {
	if hasRealETag(t) || stale != nil && hasRealETag(stale) {
		g.realETags.Store(true)
	}
	return strings.Contains(t.OriginETag, mapProxyConstantETag) && g.realETags.Load()
}
