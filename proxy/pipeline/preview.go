package pipeline

import (
	"net/http"
	"time"

	"foretile/proxy/catalog"
	"foretile/tile"
)

// ServePreview answers with a tile of layer.Default, which may be in a grid that none of
// our routes can name. The request is checked, counted and logged like any client's.
func (p *Proxy) ServePreview(w http.ResponseWriter, r *http.Request, layer *catalog.Layer, at tile.Coord) {
	started := time.Now()
	x := p.newExchange(w, r)
	x.route = route{kind: tileRoute, source: layer.Default, coord: at, path: r.URL.Path}
	x.route.concern(layer)
	if !layer.Default.Limits.Contains(at) {
		x.route.explain(layer, outOfRange)
	}
	p.dispatch(x)
	p.record(x.settings, &x.headers, &x.route, served{r.Method, x.status, x.bytes, x.outcome, started})
}
