package rig

import (
	_ "embed"
	"net/http"
	"net/url"
	"strings"
	"text/template"

	"foretile/tile"
)

//go:embed geoserver.tmpl
var geoTemplates string

var geoDocuments = template.Must(template.New("").Funcs(template.FuncMap{
	"path": url.PathEscape,
	"last": func(end uint32) uint32 { return end - 1 },
	"limits": func(grid *tile.Grid, bounds tile.Box) tile.Limits {
		return grid.Limits(bounds, 0, geoLevels-1)
	},
	"scale": func(grid *tile.Grid, level tile.Level) float64 {
		if grid.CRS == tile.Geographic {
			level.SpanX *= tile.HalfWorld / 180
		}
		return level.SpanX / 256 / 0.00028
	},
}).Parse(geoTemplates))

// describe writes a service's capabilities. As GeoServer does, it copies the caller's authkey into the URLs.
func (q *geoRequest) describe(service string) {
	if geoDocuments.Lookup(service) == nil {
		http.NotFound(q, q.r)
		return
	}
	query := "?"
	if key := q.params.Get("authkey"); key != "" {
		query = "?authkey=" + url.QueryEscape(key) + "&amp;"
	}
	q.Header().Set("Content-Type", "text/xml")
	data := map[string]any{"Base": q.base, "Query": query, "Layers": q.layers, "Grids": geoGrids}
	if q.workspace != "" {
		data["Base"], data["Layers"] = q.base+"/"+strings.TrimSuffix(q.workspace, ":"), q.workspaceLayers()
	}
	if err := geoDocuments.ExecuteTemplate(q, service, data); err != nil {
		panic(http.ErrAbortHandler) // the client has left
	}
}

// workspaceLayers are those that a workspace's own services list, which is without the prefix.
func (q *geoRequest) workspaceLayers() (layers []GeoLayer) {
	for _, layer := range q.layers {
		if name, isOwn := strings.CutPrefix(layer.Name, q.workspace); isOwn {
			layer.Name = name
			layers = append(layers, layer)
		}
	}
	return layers
}
