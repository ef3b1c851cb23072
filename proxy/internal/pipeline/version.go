package pipeline

import (
	"strconv"

	"foretile/cache"
	"foretile/tile"
	"foretile/upstream"
)

// noteVersion finds the version of the tile that was decided on, for a client that asks.
// That of a followed proxy's stale tile is not known, so it stays 0.
func (p *Pipeline) noteVersion(x *exchange) {
	if x.route.AsksVersion && !upstream.IsStaleCopy(x.result.Tile) {
		x.version = p.cache.Internal().VersionOf(&x.result, x.arrived.UnixNano())
	}
}

// isOlderThanAsked reports a tile that may be older than the change which its URL names. No cache may keep it under that URL.
func (x *exchange) isOlderThanAsked() bool { return x.route.AsksVersion && x.version < x.route.Version }

// appendVersion tells a client that follows the layer's changes which of them the tile reflects, and
// up to what Age it may keep the tile if no later change touches it.
func (x *exchange) appendVersion(b []byte, age, now int64) []byte {
	if !x.route.AsksVersion {
		return b
	}
	b = strconv.AppendInt(append(b, "Foretile-Version: "...), x.version, 10)
	if x.result.NotStored != "" || x.result.Tile.Has(tile.ClientNoStore) {
		b = append(b, "; no-store"...)
	} else if left := x.secondsLeft(now); left > 0 && x.result.Outcome != cache.Stale {
		b = strconv.AppendInt(append(b, "; max-age="...), age+left, 10)
	}
	return append(b, "\r\nAccess-Control-Expose-Headers: Foretile-Version\r\n"...)
}

// setMissingTileVersion lets /foretile.js keep the 404 for a tile outside its layer's zooms or
// bounds. No purge changes that answer, but a new config may, so it lasts an hour.
func (x *response) setMissingTileVersion() {
	if r := &x.route; r.AsksVersion && r.IsOutsideLimits() {
		x.Header().Set("Foretile-Version", strconv.FormatInt(max(r.Version, x.arrived.UnixMicro()), 10)+"; max-age=3600")
		x.Header().Add("Access-Control-Expose-Headers", "Foretile-Version")
		if r.Auth != nil {
			x.Header().Set("Cache-Control", "private, no-store")
		}
	}
}
