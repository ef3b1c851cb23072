package pipeline

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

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
	case protocol.Script:
		x.writeScript()
	case protocol.TerrainJSON:
		body, err := protocol.WriteTerrainJSON(keyQuery, x.route.Layer)
		p.writeDocumentBody(x, "application/json", body, err)
	case protocol.TileJSON:
		body, err := protocol.WriteTileJSON(x.baseURL(), keyQuery, x.route.Layer)
		p.writeDocumentBody(x, "application/json", body, err)
	case protocol.Capabilities:
		p.writeListing(x, "capabilities", keyQuery, protocol.XMLType, protocol.WriteCapabilities)
	case protocol.WMSCapabilities:
		version := x.route.WMS
		p.writeListing(x, "wms "+version.String(), keyQuery, version.CapabilitiesType(), version.WriteCapabilities)
	case protocol.OGCAPI:
		p.writeAPIDocument(x, keyQuery)
	}
}

// writeAPIDocument writes a small document afresh, so that those of many layers cannot push the large ones out of the store.
func (p *Pipeline) writeAPIDocument(x *response, keyQuery string) {
	document := x.route.APIDocument
	if document.IsList() {
		p.writeListing(x, strings.TrimSuffix(x.route.Path, "/"), keyQuery, document.ContentType(), document.Write)
		return
	}
	all := x.route.Scope.Layers()
	revealed := document.Reveals(all)
	hidden, ok := p.hiddenLayers(x, revealed)
	if !ok {
		return
	}
	var body bytes.Buffer
	err := document.Write(&body, protocol.Listing{BaseURL: x.baseURL(), Query: keyQuery, All: all, Visible: without(revealed, hidden)})
	if errors.Is(err, protocol.ErrHiddenSet) {
		x.route.Refusal = protocol.NoSuchMatrixSet
		x.writeRefusal()
		return
	}
	p.writeDocumentBody(x, document.ContentType(), body.Bytes(), err)
}

// writeListing sends a document about all the layers that this client may see. name tells it from the other such documents.
func (p *Pipeline) writeListing(x *response, name, keyQuery, contentType string, write func(io.Writer, protocol.Listing) error) {
	version, all := x.route.Scope.Listing()
	if len(all) == 0 && !p.isComplete(x.route.Scope) {
		x.refuseForNow(undiscoveredMessage)
		return
	}
	hidden, ok := p.hiddenLayers(x, all)
	if !ok {
		return
	}
	build := func(w io.Writer) error {
		return write(w, protocol.Listing{BaseURL: x.baseURL(), Query: keyQuery, All: all, Visible: protocol.WithMatrixSets(without(all, hidden))})
	}
	document, err := p.documents.Get(build, name, version, x.baseURL(), keyQuery, hidden)
	if err != nil {
		p.writeDocumentBody(x, contentType, nil, err)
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
	p.writeDocumentBody(x, contentType, body, err)
}

// hiddenLayers names, in order, those that auth keeps from this client. Unless it reports true, it has answered the request.
func (p *Pipeline) hiddenLayers(x *response, layers []*upstream.Layer) (hidden []string, ok bool) {
	var guarded []upstream.Part
	var names []string
	for _, layer := range layers {
		if layer.Settings.Auth != nil && len(layer.MatrixSets()) > 0 {
			guarded, names = append(guarded, upstream.Part{Layer: layer.FullName(), Auth: layer.Settings.Auth}), append(names, layer.Name)
		}
	}
	decisions, ok := p.checkEach(x, guarded)
	for i, decision := range decisions {
		if decision != auth.Allowed {
			hidden = append(hidden, names[i])
		}
	}
	return hidden, ok
}

func without(layers []*upstream.Layer, sortedNames []string) []*upstream.Layer {
	return slices.DeleteFunc(slices.Clone(layers), func(layer *upstream.Layer) bool {
		_, isNamed := slices.BinarySearch(sortedNames, layer.Name)
		return isNamed
	})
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
