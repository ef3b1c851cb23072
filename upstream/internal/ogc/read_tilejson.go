package ogc

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/tile"
)

var genericNames = []string{"", "tile", "tiles", "tilejson", "tile-layer", "index", "metadata"}

func (r *reader) readTileJSON(body []byte) error {
	var doc tileJSON
	if err := json.Unmarshal(body, &doc); err != nil {
		return err
	}
	directory, file := path.Split(strings.TrimRight(percent.Decode(r.path), "/"))
	name := strings.TrimSuffix(file, ".json")
	if slices.Contains(genericNames, strings.ToLower(name)) {
		name = cmp.Or(doc.text("id"), doc.text("name"), strings.Trim(path.Base(directory), "/."), "default")
	}
	switch {
	case doc.isTerrain():
		r.addTerrain(name, doc)
	case doc["tiles"] == nil:
		r.addTileJSON(name, fromPgTileserv(doc))
	default:
		r.addTileJSON(name, doc)
	}
	return nil
}

var (
	xyzFields     = strings.NewReplacer("{z}", "{TileMatrix}", "{x}", "{TileCol}", "{y}", "{TileRow}", "{-y}", "{TileRow}")
	ratioFields   = regexp.MustCompile(`\{(r|ratio)\}`)
	dataMembers   = []string{"vector_layers", "description", "center", "fillzoom", "encoding", "legend", "version"}
	errNoTileURLs = errors.New("it has no name, or no URL for tiles")
)

// addTileJSON adds a layer in web mercator.
func (r *reader) addTileJSON(name string, doc tileJSON) {
	set := quadTree(worldMercator.Name, worldMercator.crs, tile.WebMercator.Levels[0], max(doc.integer("tileSize", 256, 4096), 1))
	l := doc.entry(name, set)
	err := r.addTileURLs(l, doc)
	if system := doc.text("crs"); system != "" && parseCRS(system).code != mercatorCode {
		err = errors.New("it is not in web mercator")
	}
	if err == nil {
		r.addVectorLayerURLs(l, doc)
	}
	r.addEntry(l, err)
}

// addEntry adds a layer or, given an error, says why it passes through.
func (r *reader) addEntry(l *Entry, err error) {
	if err != nil {
		r.skip(l.Name, err.Error())
	} else {
		r.layers = append(r.layers, l)
	}
}

// entry returns the layer that the document describes, as yet without URLs.
func (t tileJSON) entry(name string, set *MatrixSet) *Entry {
	l := &Entry{
		Metadata: tile.Metadata{
			Name: name, Title: t.text("name"), Attribution: t.text("attribution"), Bounds: degreesBox(t.numbers("bounds", 4)), TileJSON: map[string]any{},
		},
		Styles: []string{""},
	}
	minZoom, maxZoom := t.integer("minzoom", 0, tile.MaxZoom), t.integer("maxzoom", tile.MaxZoom, tile.MaxZoom)
	l.Links = []*Link{{Set: set, Limits: set.Grid.Limits(l.Bounds, uint8(minZoom), uint8(maxZoom))}}
	for _, member := range dataMembers {
		if value, present := t[member]; present {
			l.TileJSON[member] = value
		}
	}
	return l
}

// addTileURLs fails if none of the document's URLs is understood.
func (r *reader) addTileURLs(l *Entry, doc tileJSON) error {
	err := errNoTileURLs
	for _, rawURL := range doc.texts("tiles") {
		if l.Name != "" {
			err = r.addTileURL(l, doc, pattern.UnescapeBraces(rawURL))
		}
	}
	if len(l.routes) == 0 {
		return err
	}
	return nil
}

func (r *reader) addTileURL(l *Entry, doc tileJSON, rawURL string) error {
	tilePath, rawQuery := r.atOrigin(xyzFields.Replace(ratioFields.ReplaceAllString(rawURL, "")))
	t, err := parseTemplate(tilePath, rawQuery)
	if err != nil {
		return err
	}
	r.patterns = append(r.patterns, t)
	r.noteTileURL(rawURL)
	format := cmp.Or(formatOf(path.Ext(tilePath)), formatOf(doc.text("format")))
	if format == "" && doc["vector_layers"] != nil {
		layers, _ := doc["vector_layers"].([]any)
		format, l.formatGuessed = string(tile.Vector), len(layers) == 0
	}
	// The standard has every URL give the same tiles.
	if err := l.addTemplate(t, cmp.Or(append(slices.Clip(l.Formats), format)...)); err != nil {
		return err
	}
	if l.revision == "" {
		q, _ := orderedParams(rawQuery)
		l.revision = " " + withQuery(tilePath, withoutCredentials(q).Canonical(false))
	}
	added := l.routes[len(l.routes)-1]
	added.wmts, added.fromBottom = false, strings.EqualFold(doc.text("scheme"), "tms") || strings.Contains(rawURL, "{-y}")
	return nil
}

// addVectorLayerURLs reads tegola's URL for each layer of a map. They are variants of the map, so that its auth and purges cover them.
func (r *reader) addVectorLayerURLs(l *Entry, doc tileJSON) {
	for _, part := range doc.objects("vector_layers") {
		urls := tileJSON(part).texts("tiles")
		delete(part, "tiles") // our own TileJSON repeats the rest, and must not name the origin
		if len(urls) > 0 {
			r.addVariantURL(l, doc, urls[0])
		}
	}
}

// addVariantURL adds a URL whose tiles are in the layer's grid, but may differ from its usual ones.
func (r *reader) addVariantURL(l *Entry, doc tileJSON, rawURL string) {
	doc = maps.Clone(doc)
	doc["tiles"] = []any{rawURL}
	variant := &Entry{Metadata: l.Metadata, Styles: l.Styles, Formats: l.Formats, Links: l.Links[:1]}
	if r.addTileURLs(variant, doc) != nil || variant.revision == l.revision {
		return
	}
	set := *l.Links[0].Set
	set.Name, set.identity = "at"+variant.revision, set.identity+" at"+variant.revision
	variant.routes[0].set = set.Name
	l.Links = append(l.Links, &Link{Set: &set, Limits: l.Links[0].Limits, Unlisted: true, ownRoute: true})
	l.routes = append(l.routes, variant.routes[0])
}

// directoryName returns the last directory before a URL's placeholders that is not a number, such as a tile size.
func directoryName(rawURL string) string {
	start, _, _ := strings.Cut(pattern.UnescapeBraces(rawURL), "{")
	start, _, _ = strings.Cut(start, "?")
	if _, rest, absolute := splitURL(start); absolute {
		start = rest
	}
	directory, _ := path.Split(start)
	for _, name := range slices.Backward(strings.Split(directory, "/")) {
		if strings.Trim(name, ".0123456789") != "" {
			return percent.Decode(name)
		}
	}
	return ""
}
