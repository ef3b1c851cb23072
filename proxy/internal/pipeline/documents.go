package pipeline

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"

	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

func (p *Pipeline) writeDocument(x *response) {
	var keyQuery string // repeats the client's own key in the document's URLs, so that its tile requests pass too
	if x.route.Key != "" {
		keyQuery = "key=" + url.QueryEscape(x.route.Key)
	}
	switch x.route.Kind {
	case protocol.Changes:
		p.writeChanges(x)
	case protocol.TileJSON:
		body, err := protocol.WriteTileJSON(x.baseURL(), keyQuery, x.route.Layer)
		p.writeDocumentBody(x, "application/json", body, err)
	case protocol.Capabilities:
		if layers, ok := p.visibleLayers(x); ok {
			body, err := protocol.WriteCapabilities(x.baseURL(), keyQuery, layers)
			p.writeDocumentBody(x, protocol.XMLType, body, err)
		} else {
			x.deny(auth.Unavailable)
			x.writeRefusal()
		}
	}
}

// visibleLayers returns those that this client may see, or false if that cannot be found out.
func (p *Pipeline) visibleLayers(x *response) (layers []*upstream.Layer, ok bool) {
	for _, layer := range p.catalog.Layers() {
		if !layer.HasXYZ() {
			continue
		}
		switch p.auth.Check(x.credentials(), true, upstream.Part{Layer: layer.Name, Auth: layer.Settings.Auth}) {
		case auth.Allowed:
			layers = append(layers, layer)
		case auth.Unavailable: // each further check could take as long to fail
			return nil, false
		}
	}
	return layers, true
}

func (p *Pipeline) writeChanges(x *response) {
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
	_ = json.NewEncoder(x).Encode(p.cache.Changes(x.route.LayerName, since))
}

// writeDocumentBody marks a document private, as it holds the client's own host and key.
func (p *Pipeline) writeDocumentBody(x *response, contentType string, body []byte, err error) {
	if err != nil {
		p.log.Error("cannot write a document", "type", contentType, "cause", err)
		x.refuse(http.StatusInternalServerError, "the document could not be written")
		x.writeRefusal()
		return
	}
	x.setCORS()
	x.Header().Set("Content-Type", contentType)
	x.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.Header().Set("Cache-Control", "private, no-cache")
	x.send(http.StatusOK, body)
}
