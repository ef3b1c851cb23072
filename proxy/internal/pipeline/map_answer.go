package pipeline

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"foretile/cache"
	"foretile/upstream"
)

func (x *response) writeMap() {
	x.setCORS()
	header, drawn, now := x.Header(), x.drawn, time.Now()
	header.Set("Etag", string(drawn.etag))
	header.Set("Cache-Control", x.mapCacheControl(now))
	header.Set("X-Cache", drawn.Outcome.String())
	header.Set("Cache-Status", drawn.cacheStatus(now))
	if drawn.body == nil {
		x.send(http.StatusNotModified, nil)
		return
	}
	defer drawn.hold.Release()
	header.Set("Content-Type", string(x.route.Map.Format))
	header.Set("Content-Length", strconv.Itoa(len(drawn.body)))
	x.send(http.StatusOK, drawn.body)
}

// mapCacheControl returns a map's Cache-Control, and sets its tags if a CDN may keep it.
func (x *response) mapCacheControl(now time.Time) string {
	if x.drawn.NoStore {
		return "private, no-store"
	}
	maxAge := "max-age=" + wholeSeconds(x.drawn.MaxAge(now))
	directives := "public, " + maxAge
	switch tagger := x.settings.tagger; {
	case slices.ContainsFunc(layersShown(x.route.Map), func(layer upstream.Part) bool { return layer.Auth != nil }):
		directives = "private, " + maxAge
	case tagger == nil:
	case x.drawn.layerChanged: // the CDN may have had that purge already
		return "private, no-cache"
	default:
		if !tagger.SetMapTags(x.Header(), x.route.Map) {
			return "private, no-cache"
		}
		freshFor, _ := x.drawn.TTL(now)
		if keep := tagger.Lifetime(int64(freshFor / time.Second)); keep > 0 {
			directives += ", s-maxage=" + strconv.FormatInt(keep, 10)
		}
	}
	if x.drawn.MustRevalidate {
		directives += ", must-revalidate"
	}
	return directives
}

func (d *drawnMap) cacheStatus(now time.Time) string {
	switch ttl, hasTiles := d.TTL(now); {
	case d.NotStored != "":
		return "foretile; fwd=uri-miss; detail=" + string(d.NotStored)
	case d.Outcome == cache.Miss:
		return "foretile; fwd=uri-miss; stored; detail=assembled"
	case hasTiles:
		return "foretile; hit; ttl=" + wholeSeconds(ttl) + "; detail=assembled"
	}
	return "foretile; hit; detail=assembled"
}

func wholeSeconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }
