package pipeline

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"foretile/internal/budget"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/documents"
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
		p.writeCapabilities(x, keyQuery)
	}
}

// writeCapabilities lists the layers that this client may see.
func (p *Pipeline) writeCapabilities(x *response, keyQuery string) {
	version, all := x.route.Scope.Listing()
	if len(all) == 0 && !p.isComplete(x.route.Scope) {
		x.refuseForNow(undiscovered)
		return
	}
	hidden, ok := p.hiddenLayers(x, all)
	if !ok {
		x.deny(auth.Unavailable)
		x.writeRefusal()
		return
	}
	write := func(w io.Writer) error {
		return protocol.WriteCapabilities(w, x.baseURL(), keyQuery, slices.DeleteFunc(slices.Clone(all), func(layer *upstream.Layer) bool {
			_, isHidden := slices.BinarySearch(hidden, layer.Name)
			return isHidden || !layer.HasXYZ()
		}))
	}
	document, err := p.documents.Get(write, "capabilities", version, x.baseURL(), keyQuery, hidden)
	if err != nil {
		p.writeDocumentBody(x, protocol.XMLType, nil, err)
		return
	}
	isLarge := document.Size > budget.Small
	body, hold, err := p.documents.Open(x.r.Context(), document, x.client, isLarge && x.acceptsGzip())
	if err == nil {
		defer hold.Release()
		if isLarge {
			x.Header().Add("Vary", "Accept-Encoding")
		}
		if isLarge && x.acceptsGzip() {
			x.Header().Set("Content-Encoding", "gzip")
		}
	}
	p.writeDocumentBody(x, protocol.XMLType, body, err)
}

// hiddenLayers names, in order, those that auth keeps from this client, or reports false if that cannot be found out.
func (p *Pipeline) hiddenLayers(x *response, layers []*upstream.Layer) (hidden []string, ok bool) {
	var guarded []upstream.Part
	var names []string
	for _, layer := range layers {
		if layer.Settings.Auth != nil && layer.HasXYZ() {
			guarded, names = append(guarded, upstream.Part{Layer: layer.FullName(), Auth: layer.Settings.Auth}), append(names, layer.Name)
		}
	}
	decisions, ok := p.auth.CheckEach(x.credentials(), guarded)
	for i, decision := range decisions {
		if decision != auth.Allowed {
			hidden = append(hidden, names[i])
		}
	}
	return hidden, ok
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
	if errors.Is(err, budget.ErrNoRoom) || errors.Is(err, documents.ErrBusy) {
		x.refuseForNow(err.Error())
		return
	}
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
