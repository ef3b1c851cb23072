package pipeline

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strconv"

	"foretile/proxy/catalog"
	"foretile/proxy/internal/auth"
	"foretile/proxy/wmts"
	"foretile/tile"
)

// keyQuery repeats the client's own key in a document's URLs, so that its tile requests pass too.
func (x *exchange) keyQuery() string {
	if x.route.key == "" {
		return ""
	}
	return "key=" + url.QueryEscape(x.route.key)
}

func (p *Proxy) serveTileJSON(x *exchange) {
	layer := x.route.about
	tiles := x.baseURL() + "/" + url.PathEscape(layer.Name) + "/{z}/{x}/{y}"
	if layer.Extension != "" {
		tiles += "." + layer.Extension
	}
	if query := x.keyQuery(); query != "" {
		tiles += "?" + query
	}
	described := describe(layer)
	box := described.Box()
	document := map[string]any{}
	maps.Copy(document, layer.TileJSON)
	maps.Copy(document, map[string]any{
		"tilejson": "3.0.0", "name": layer.Name, "scheme": "xyz", "tiles": []string{tiles},
		"minzoom": wmts.MinZoom(described.Limits), "maxzoom": wmts.MaxZoom(described.Limits),
		"bounds": []float64{box.West, box.South, box.East, box.North},
	})
	if layer.Attribution != "" {
		document["attribution"] = layer.Attribution
	}
	if layer.Format == tile.VectorType {
		if document["vector_layers"] == nil { // required, though a template does not tell us them
			document["vector_layers"] = []any{}
		}
	} else {
		document["tileSize"] = described.TileSize
	}
	body, err := json.Marshal(document)
	p.sendDocument(x, "application/json", body, err)
}

// serveCapabilities lists the layers that this client may see.
func (p *Proxy) serveCapabilities(x *exchange) {
	var layers []wmts.Layer
	for _, layer := range p.catalog.Layers() {
		if layer.XYZ == nil {
			continue
		}
		switch decision := p.auth.Check(layer.Name, layer.Settings.Auth, x.headers.credentials(&x.route)); decision {
		case auth.Allowed:
			layers = append(layers, describe(layer))
		case auth.Unavailable: // each further check could take as long to fail
			x.obey(decision)
			return
		}
	}
	body, err := wmts.Capabilities(x.baseURL(), x.keyQuery(), layers)
	p.sendDocument(x, wmts.ContentType, body, err)
}

func (p *Proxy) serveChanges(x *exchange) {
	x.setCORS()
	x.Header().Set("Cache-Control", "no-store")
	since := int64(-1)
	if text := x.r.URL.Query().Get("since"); text != "" {
		var err error
		if since, err = strconv.ParseInt(text, 10, 64); err != nil || since < 0 {
			http.Error(x, "since must be the version of an earlier answer, or 0", http.StatusBadRequest)
			return
		}
	}
	x.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(x).Encode(p.cache.Changes(x.route.layer, since))
}

func describe(layer *catalog.Layer) wmts.Layer {
	return wmts.Layer{
		Name: layer.Name, Title: cmp.Or(layer.Title, layer.Name), Attribution: layer.Attribution,
		Format: cmp.Or(layer.Format, "image/png"), Extension: layer.Extension,
		Bounds: layer.Bounds, Limits: layer.Default.Limits, TileSize: cmp.Or(layer.TileSize, 256),
	}
}

// sendDocument marks a document private, as it holds the client's own host and key.
func (p *Proxy) sendDocument(x *exchange, contentType string, body []byte, err error) {
	if err != nil {
		p.log.Error("cannot write a document", "type", contentType, "cause", err)
		x.refuse(plainRefusal(http.StatusInternalServerError, "the document could not be written"))
		return
	}
	x.setCORS()
	x.Header().Set("Content-Type", contentType)
	x.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.Header().Set("Cache-Control", "private, no-cache")
	x.send(http.StatusOK, body)
}
