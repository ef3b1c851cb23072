package admin

import (
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"foretile/upstream"
)

// maxLayersWait bounds the wait of /readyz?layers, so that one origin that is down does not keep the others from being served.
const maxLayersWait = time.Minute

// readiness answers /readyz.
type readiness struct {
	serving func() bool
	catalog Catalog
	started time.Time
	// knewLayers stays set, or a reload that adds an origin would take every proxy out of the balancer at once.
	knewLayers atomic.Bool
}

func (r *readiness) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	switch {
	case !r.serving():
		writeText(w, http.StatusServiceUnavailable, "not ready")
	case request.URL.Query().Has("layers") && r.awaitsLayers():
		writeText(w, http.StatusServiceUnavailable, "not ready: some layers are not known yet")
	default:
		writeText(w, http.StatusOK, "ready")
	}
}

// awaitsLayers reports whether a new proxy has yet to discover an origin's layers, or to open an archive.
func (r *readiness) awaitsLayers() bool {
	if r.knewLayers.Load() || time.Since(r.started) > maxLayersWait {
		return false
	}
	isUnready := func(layer *upstream.Layer) bool { return layer.Unready() != nil }
	if !r.catalog.Complete() || slices.ContainsFunc(r.catalog.Layers(), isUnready) {
		return true
	}
	r.knewLayers.Store(true)
	return false
}
