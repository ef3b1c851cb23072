package originwrites

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"foretile/cache"
	"foretile/internal/query"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// A cacheRequest has GeoWebCache drop or redraw tiles.
type cacheRequest struct {
	// layer is "" for all of them.
	layer string
	// tiles is empty for all of the layer's.
	tiles  cacheBody
	isForm bool
	// inBackground says that the answer comes before the work is done.
	inBackground bool
}

// cacheBody has what matters of a seedRequest, and of each kind of mass truncate. A json.Number may be quoted.
type cacheBody struct {
	XMLName   xml.Name    `json:"-"`
	LayerName string      `xml:"layerName" json:"layerName"`
	Type      string      `xml:"type" json:"type"`
	EnumType  string      `xml:"enumType" json:"enumType"`
	Gridset   string      `xml:"gridSetId" json:"gridSetId"`
	ZoomStart json.Number `xml:"zoomStart" json:"zoomStart"`
	ZoomStop  json.Number `xml:"zoomStop" json:"zoomStop"`
	SRS       struct {
		Number json.Number `xml:"number" json:"number"`
	} `xml:"srs" json:"srs"`
	Bounds struct {
		Coords struct {
			Edges []json.Number `xml:"double" json:"double"`
		} `xml:"coords" json:"coords"`
	} `xml:"bounds" json:"bounds"`
}

// cacheRequestReader takes the path below GeoWebCache's /rest/.
func cacheRequestReader(r *http.Request, rest string) writeReader {
	resource, layer, _ := strings.Cut(formatSuffix.ReplaceAllString(rest, ""), "/")
	switch {
	case resource == "layers" && layer != "":
		return ignoringBody(&cacheRequest{layer: layer})
	case r.Method != http.MethodPost:
	case resource == "seed" && layer != "":
		return func(_ context.Context, body io.Reader) write { return readSeed(layer, r.URL.RawQuery, body) }
	case resource == "masstruncate":
		return func(_ context.Context, body io.Reader) write { return readMassTruncate(body) }
	}
	return nil
}

// readSeed returns nil for a request that only adds tiles, or lists or kills tasks. The layer is the path's, whatever the body says.
func readSeed(layer, rawQuery string, body io.Reader) write {
	request := &cacheRequest{layer: layer, inBackground: true}
	plain, _ := textOf(body)
	text, isWhole := readShort(plain)
	var understood bool
	request.isForm = !bytes.HasPrefix(text, []byte("<")) && !bytes.HasPrefix(text, []byte("{"))
	if request.isForm {
		form, hasAllFields := parseForm(text, rawQuery)
		if form.Has("list", "kill_thread", "kill_all") {
			return nil
		}
		request.tiles, understood = seedForm(form), hasAllFields
	} else {
		request.tiles, understood = decodeCacheBody(text)
	}
	understood = understood && isWhole
	kind := strings.ToLower(strings.TrimSpace(cmp.Or(request.tiles.EnumType, request.tiles.Type)))
	kindIsKnown := understood || kind != ""
	if kindIsKnown && kind != "reseed" && kind != "truncate" { // GeoWebCache takes any other word for seed
		return nil
	}
	if !understood {
		request.tiles = cacheBody{}
	}
	return request
}

func seedForm(form query.Query) cacheBody {
	number := func(name string) json.Number { return json.Number(form.Get(name)) }
	body := cacheBody{Type: form.Get("type"), Gridset: form.Get("gridSetId"), ZoomStart: number("zoomStart"), ZoomStop: number("zoomStop")}
	body.Bounds.Coords.Edges = []json.Number{number("minX"), number("minY"), number("maxX"), number("maxY")}
	return body
}

// readMassTruncate takes the whole layer for truncateParameters and truncateOrphans, since a purge covers every variant.
func readMassTruncate(body io.Reader) write {
	plain, _ := textOf(body)
	text, _ := readShort(plain)
	request := &cacheRequest{isForm: bytes.HasPrefix(text, []byte("%"))}
	if request.isForm {
		decoded, _ := url.QueryUnescape(string(text))
		text = []byte(decoded)
	}
	asked, understood := decodeCacheBody(text)
	if !understood || asked.XMLName.Local == "truncateAll" {
		request.isForm = true // curl sends XML as a form unless it is told otherwise, and gets a page back
		return request
	}
	request.layer = strings.TrimSpace(asked.LayerName)
	if asked.XMLName.Local == "truncateExtent" {
		request.tiles, request.inBackground = asked, true
	}
	return request
}

// decodeCacheBody reads XML or JSON. What it returns is incomplete unless it is understood.
func decodeCacheBody(text []byte) (body cacheBody, understood bool) {
	if bytes.HasPrefix(text, []byte("<")) {
		err := newDecoder(bytes.NewReader(text)).Decode(&body)
		return body, err == nil
	}
	// The example in GeoWebCache's manual has single quotes. It also has a surplus brace, which Decode does not reach.
	if !bytes.ContainsRune(text, '"') {
		text = bytes.ReplaceAll(text, []byte("'"), []byte(`"`))
	}
	var byName map[string]cacheBody
	err := json.NewDecoder(bytes.NewReader(text)).Decode(&byName)
	if len(byName) != 1 {
		return body, false
	}
	for name, only := range byName {
		body = only
		body.XMLName.Local = name
	}
	return body, err == nil
}

func (r *cacheRequest) accepted(answer io.Reader) bool { return restAccepted(answer, r.isForm) }

func (r *cacheRequest) purges(s *site) batch {
	b := batch{}
	if r.layer == "" {
		for _, layer := range s.withConfigured(s.layers) {
			b.add(purgeOf(layer, everywhere))
		}
		return b
	}
	layers := s.layersNamed(r.layer)
	if len(layers) == 0 {
		s.addConfigured(b, r.layer, nil, everywhere)
	}
	box, hasBox := r.tiles.box()
	for _, layer := range layers {
		crs, zoom := r.tiles.levels(s.management, layer.Name)
		edits := everywhere
		if zoom != nil && hasBox {
			edits = []cache.Edit{editAt(crs, box)}
		}
		p := purgeOf(layer, edits)
		p.Zoom = zoom
		b.add(p)
		s.addConfigured(b, r.layer, []*upstream.Layer{layer}, edits) // at every level, since theirs may be counted another way
	}
	return b
}

// levels returns the coordinate system of the request's gridset, and our zoom levels for the levels that it names.
// zoom is nil if we do not know the gridset. GeoWebCache then picks one itself, so any tile may be meant.
func (c *cacheBody) levels(management upstream.Management, layer string) (crs tile.CRS, zoom *area.Zoom) {
	name, system := strings.TrimSpace(c.Gridset), tile.ParseCRS("EPSG:"+strings.TrimSpace(c.SRS.Number.String()))
	first, firstErr := strconv.Atoi(strings.TrimSpace(c.ZoomStart.String()))
	last, lastErr := strconv.Atoi(strings.TrimSpace(c.ZoomStop.String()))
	for _, set := range management.Gridsets(layer) {
		isChosen := set.Name == name || name == "" && set.CRS == system
		if !isChosen {
			continue
		}
		for level, z := range set.Zooms {
			if firstErr != nil || lastErr != nil || first <= level && level <= last {
				one := &area.Zoom{Min: z, Max: z}
				crs, zoom = set.CRS, joinZooms(cmp.Or(zoom, one), one)
			}
		}
	}
	return crs, zoom
}

// box is in the gridset's units, easting first.
func (c *cacheBody) box() (_ tile.Box, ok bool) {
	var edges []float64
	for _, text := range c.Bounds.Coords.Edges {
		edge, isNumber := coordinate(text.String())
		if !isNumber {
			return tile.Box{}, false
		}
		edges = append(edges, edge)
	}
	if len(edges) != 4 || edges[0] > edges[2] || edges[1] > edges[3] {
		return tile.Box{}, false
	}
	return tile.Box{West: edges[0], South: edges[1], East: edges[2], North: edges[3]}, true
}
