package ogc

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// text is an element's content without the space around it.
type text string

func (t *text) UnmarshalText(content []byte) error {
	*t = text(strings.TrimSpace(string(content)))
	return nil
}

type href struct {
	URL string `xml:"href,attr"`
}

type wmtsCapabilities struct {
	Operations []struct {
		Name string `xml:"name,attr"`
		Get  []struct {
			href
			Encodings []text `xml:"Constraint>AllowedValues>Value"`
		} `xml:"DCP>HTTP>Get"`
		Post []href `xml:"DCP>HTTP>Post"`
	} `xml:"OperationsMetadata>Operation"`
	Layers []wmtsLayer `xml:"Contents>Layer"`
	Sets   []wmtsSet   `xml:"Contents>TileMatrixSet"`
	Self   []href      `xml:"ServiceMetadataURL"`
}

type wmtsLayer struct {
	Identifier text
	Title      []text
	Lower      text `xml:"WGS84BoundingBox>LowerCorner"`
	Upper      text `xml:"WGS84BoundingBox>UpperCorner"`
	Style      []struct {
		IsDefault  text `xml:"isDefault,attr"`
		Identifier text
		LegendURL  []href
	}
	Format    []text
	Dimension []struct {
		Identifier, Default text
		Value               []text
	}
	Links []struct {
		Sets   []text       `xml:"TileMatrixSet"`
		Limits []wmtsLimits `xml:"TileMatrixSetLimits>TileMatrixLimits"`
	} `xml:"TileMatrixSetLink"`
	Resources []struct {
		Format   text `xml:"format,attr"`
		Type     text `xml:"resourceType,attr"`
		Template text `xml:"template,attr"`
	} `xml:"ResourceURL"`
}

type wmtsLimits struct{ TileMatrix, MinTileRow, MaxTileRow, MinTileCol, MaxTileCol text }

type wmtsSet struct {
	Identifier, SupportedCRS text
	TileMatrix               []struct {
		Identifier, ScaleDenominator, TopLeftCorner      text
		TileWidth, TileHeight, MatrixWidth, MatrixHeight text
	}
}

// numbers reads exactly count finite numbers, or returns nil.
func numbers(count int, texts ...text) (values []float64) {
	for _, t := range texts {
		for field := range strings.FieldsFuncSeq(string(t), func(r rune) bool { return r == ',' || r <= ' ' }) {
			value, err := strconv.ParseFloat(field, 64)
			if err != nil || math.IsNaN(value) || math.Abs(value) > 1e15 {
				return nil
			}
			values = append(values, value)
		}
	}
	if len(values) != count {
		return nil
	}
	return values
}

func toCount(value float64) uint32 { return uint32(min(max(value, 0), math.MaxUint32)) }

// degreesBox falls back on the whole world for numbers that are not a box in degrees.
func degreesBox(n []float64) tile.Box {
	if len(n) != 4 || n[1] >= n[3] || n[0] == n[2] || math.Abs(n[0]) > 361 || math.Abs(n[2]) > 361 || n[1] < -181 || n[3] > 181 {
		return tile.World
	}
	if n[0] < -181 || n[2] > 181 {
		n[0], n[2] = -180, 180
	}
	return tile.Box{West: max(n[0], -180), South: max(n[1], -90), East: min(n[2], 180), North: min(n[3], 90)}
}

const maxMatrices = 256

func (s *wmtsSet) read() ([]*MatrixSet, error) {
	if len(s.TileMatrix) == 0 || len(s.TileMatrix) > maxMatrices {
		return nil, fmt.Errorf("it has %d matrices, not 1 to %d", len(s.TileMatrix), maxMatrices)
	}
	system := parseCRS(string(s.SupportedCRS))
	var matrices []matrix
	for _, m := range s.TileMatrix {
		n := numbers(7, m.ScaleDenominator, m.TopLeftCorner, m.TileWidth, m.TileHeight, m.MatrixWidth, m.MatrixHeight)
		if n == nil || n[0] < 1e-6 || slices.Min(n[3:]) < 1 {
			return nil, fmt.Errorf("matrix %.40q has a missing or impossible number", m.Identifier)
		}
		if m.Identifier == "" || slices.ContainsFunc(matrices, func(earlier matrix) bool { return earlier.id == string(m.Identifier) }) {
			return nil, fmt.Errorf("the matrix id %.40q is empty or repeated", m.Identifier)
		}
		pixel := n[0] * 0.00028 // metres, by the standard's definition of scale
		if system.degrees {
			pixel /= tile.MetresPerDegree
		}
		level := tile.Level{SpanX: pixel * n[3], SpanY: pixel * n[4], Cols: toCount(n[5]), Rows: toCount(n[6])}
		level.Left, level.Top = system.topLeft(n[1], n[2])
		matrices = append(matrices, matrix{string(m.Identifier), level, int(min(n[3], 1<<20)), int(min(n[4], 1<<20))})
	}
	return newMatrixSets(string(s.Identifier), system, matrices), nil
}

// wmtsReader holds what a document's layers share.
type wmtsReader struct {
	*reader
	sets    map[string][]*MatrixSet
	badSets map[string]error
	// kvp is the GetTile endpoint, and kvpStated says that the document calls it KVP.
	kvp       *kvpEndpoint
	kvpStated bool
}

func (r *reader) readWMTS(body []byte) error {
	var doc wmtsCapabilities
	if err := decodeXML(body, &doc); err != nil {
		return err
	}
	w := &wmtsReader{reader: r, sets: map[string][]*MatrixSet{}, badSets: map[string]error{}}
	w.readOperations(&doc)
	r.getTile = w.kvp
	for _, set := range doc.Sets {
		w.sets[string(set.Identifier)], w.badSets[string(set.Identifier)] = set.read()
	}
	for i := range doc.Layers {
		if layer, err := w.readLayer(&doc.Layers[i]); err != nil {
			r.skip(string(doc.Layers[i].Identifier), err.Error())
		} else {
			r.layers = append(r.layers, layer)
		}
	}
	return nil
}

func (w *wmtsReader) readOperations(doc *wmtsCapabilities) {
	var urls []string
	for _, operation := range doc.Operations {
		for _, get := range operation.Get {
			urls = append(urls, get.URL)
		}
		for _, post := range operation.Post {
			urls = append(urls, post.URL)
		}
	}
	for _, self := range doc.Self {
		urls = append(urls, self.URL)
	}
	w.learnMount(urls...)
	for _, rawURL := range urls {
		w.advertise(rawURL)
	}
	for _, operation := range doc.Operations {
		for _, get := range operation.Get {
			stated := slices.ContainsFunc(get.Encodings, func(e text) bool { return strings.EqualFold(string(e), "KVP") })
			if !strings.EqualFold(operation.Name, "GetTile") || !stated && len(get.Encodings) > 0 {
				continue
			}
			at := w.kvpAt(get.URL)
			w.moreGetTile = append(w.moreGetTile, at)
			if !w.kvpStated && (stated || w.kvp == nil) {
				w.kvp, w.kvpStated = at, stated
				if stated {
					w.noteTileURL(get.URL)
				}
			}
		}
	}
	w.moreGetTile = slices.DeleteFunc(w.moreGetTile, func(at *kvpEndpoint) bool { return pathKey(at.path) == pathKey(w.kvp.path) })
}

func (r *reader) kvpAt(rawURL string) *kvpEndpoint {
	path, rawQuery := r.advertise(rawURL)
	q, _ := distinctParams(rawQuery)
	// The document describes the map in the origin's URL, whichever it names: a copied
	// mapfile may name the original, and QGIS Server 3.22 turns roadmaps.qgs into roadMAPs.qgs.
	if pathKey(path) == pathKey(r.path) && r.origin.params.Has("map") {
		q = q.Without("map")
	}
	return &kvpEndpoint{path, q.Without(operationKeys...).Without(getTileKeys...).Without(getMapKeys...)}
}

func (w *wmtsReader) readLayer(from *wmtsLayer) (*Entry, error) {
	l := &Entry{Metadata: tile.Metadata{Name: string(from.Identifier), Title: string(cmp.Or(from.Title...)), Bounds: degreesBox(numbers(4, from.Lower, from.Upper))}}
	l.noDefaultStyle = len(from.Style) > 1
	for _, style := range from.Style {
		if style.IsDefault == "true" || style.IsDefault == "1" {
			l.Styles, l.noDefaultStyle = slices.Insert(l.Styles, 0, string(style.Identifier)), false
		} else {
			l.Styles = append(l.Styles, string(style.Identifier))
		}
		for _, legend := range style.LegendURL {
			w.advertiseLegend(legend.URL)
		}
	}
	if len(l.Styles) == 0 {
		l.Styles = []string{"default"}
	}
	for _, format := range from.Format {
		l.Formats = appendNew(l.Formats, string(format))
	}
	for _, d := range from.Dimension {
		if p := query.New(string(d.Identifier), string(d.Default)); isPlainName(p.Name) && !slices.Contains(getTileKeys, p.Key) {
			l.dimensions = append(l.dimensions, dimension{p, string(cmp.Or(d.Value...))})
		}
	}
	linkErr := w.readLinks(l, from)
	templateErr := w.readResources(l, from)
	for _, link := range l.Links {
		if w.kvpStated || len(l.routes) == 0 {
			link.kvp = w.kvp
		}
	}
	switch {
	case l.Name == "":
		return nil, errors.New("it has no identifier")
	case len(l.Links) == 0:
		return nil, cmp.Or(linkErr, errors.New("it has no tile matrix set"))
	case len(l.Formats) == 0:
		return nil, errors.New("it has no format")
	case w.kvp == nil && len(l.routes) == 0:
		return nil, cmp.Or(templateErr, errors.New("it has no URL for tiles"))
	case linkErr != nil:
		w.skip(l.Name, linkErr.Error())
	}
	return l, nil
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(slices.Clip(list), item)
}

// maxPerLayer bounds a layer's sets and its templates.
const maxPerLayer = 256

func (w *wmtsReader) readLinks(l *Entry, from *wmtsLayer) (err error) {
	for _, link := range from.Links {
		for _, name := range link.Sets {
			sets := w.sets[string(name)]
			if len(sets) == 0 {
				err = fmt.Errorf("tile matrix set %.60q: %w", name, cmp.Or(w.badSets[string(name)], errors.New("the document does not define it")))
			}
			for _, set := range sets {
				if len(l.Links) < maxPerLayer {
					l.Links = append(l.Links, &Link{Set: set, Limits: readLimits(set, link.Limits)})
				}
			}
		}
	}
	return err
}

// readLimits ignores limits that make no sense, since the origin can still refuse a tile itself.
func readLimits(set *MatrixSet, entries []wmtsLimits) tile.Limits {
	whole := set.allTiles
	limits := make(tile.Limits, len(whole))
	understood, rowsFromOne := false, false
	for _, entry := range entries {
		id := string(entry.TileMatrix)
		z, known := set.zooms[id]
		if !known {
			z, known = set.zooms[id[strings.LastIndexByte(id, ':')+1:]]
		}
		if !known {
			continue
		}
		understood, limits[z] = true, whole[z]
		if n := numbers(4, entry.MinTileCol, entry.MinTileRow, entry.MaxTileCol, entry.MaxTileRow); n != nil && n[0] <= n[2] && n[1] <= n[3] {
			limits[z] = tile.Range{MinX: toCount(n[0]), MinY: toCount(n[1]), EndX: toCount(n[2] + 1), EndY: toCount(n[3] + 1)}
			rowsFromOne = rowsFromOne || limits[z].MinY >= whole[z].EndY
		}
	}
	if !understood {
		return whole
	}
	for z := range limits {
		// Old GeoWebCache versions list rows from 1, and serve them from 0.
		if rowsFromOne && limits[z].MinY > 0 {
			limits[z].MinY--
		}
		limits[z] = overlap(whole[z], limits[z])
	}
	return limits
}

var layerField = regexp.MustCompile(`(?i)\{layer\}`)

func (w *wmtsReader) readResources(l *Entry, from *wmtsLayer) (lastErr error) {
	for _, resource := range from.Resources[:min(len(from.Resources), maxPerLayer)] {
		rawURL := layerField.ReplaceAllLiteralString(pattern.UnescapeBraces(string(resource.Template)), percent.EncodeExcept(l.Name, "-._~:,@/"))
		t, err := parseTemplate(w.atOrigin(rawURL))
		if err == nil {
			w.patterns = append(w.patterns, t)
			if strings.EqualFold(string(resource.Type), "tile") {
				w.noteTileURL(rawURL)
				err = l.addTemplate(t, string(resource.Format))
			}
		}
		lastErr = cmp.Or(err, lastErr)
	}
	return lastErr
}

func (l *Entry) addTemplate(t *template, format string) error {
	for _, field := range t.escaped.Fields {
		if !slices.Contains([]string{matrixField, colField, rowField, setField, styleField}, field) && l.dimension(field) == nil {
			return fmt.Errorf("its URL template has the unknown placeholder {%.40s}", field)
		}
	}
	if !t.has(matrixField) || !t.has(colField) || !t.has(rowField) || slices.Contains(t.escaped.Literals[1:len(t.escaped.Fields)], "") {
		return errors.New("its URL template does not say where the matrix, row and column go")
	}
	r := &route{template: t, format: format, style: l.Styles[0], wmts: true}
	if at := slices.IndexFunc(l.Styles, t.hasSegment); at >= 0 {
		r.style = l.Styles[at]
	}
	var all, named []string
	for _, link := range l.Links {
		if all = appendNew(all, link.Set.Name); t.hasSegment(link.Set.Name) {
			named = appendNew(named, link.Set.Name)
		}
	}
	switch {
	case len(named) == 1:
		r.set = named[0]
	case len(all) == 1:
		r.set = all[0]
	case !t.has(setField):
		return errors.New("its URL template does not say which tile matrix set it is for")
	}
	if listed, ok := l.format(format); ok {
		r.format = listed
	} else if len(l.Formats) == 1 && (format == "" || tile.Format(format).Extension() == tile.Format(l.Formats[0]).Extension() && len(l.routes) == 0) {
		r.format = l.Formats[0]
	}
	l.Formats, l.routes = appendNew(l.Formats, r.format), append(l.routes, r)
	return nil
}
