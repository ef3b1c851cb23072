package ogc

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/tile"
)

func identifyJSON(body []byte) (Kind, error) {
	if jsonDepth(body) > maxDepth {
		return "", fmt.Errorf("its JSON is nested more than %d deep", maxDepth)
	}
	var members struct{ Tiles, Sources, Layers json.RawMessage }
	var list []struct{ Tiles json.RawMessage }
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(body, &members); {
	case errors.As(err, &syntax):
		return "", fmt.Errorf("its JSON is malformed at byte %d: %w", syntax.Offset, err)
	case json.Unmarshal(body, &list) == nil && len(list) > 0 && list[0].Tiles != nil:
		return Catalog, nil
	case len(members.Tiles) > 0 && members.Tiles[0] == '[':
		return TileJSON, nil
	case len(members.Tiles) > 0 && members.Tiles[0] == '{':
		return Catalog, nil
	case members.Sources != nil && members.Layers != nil:
		return Style, nil
	}
	return "", fmt.Errorf(`%w: the JSON has no "tiles"`, ErrNotDocument)
}

func jsonDepth(body []byte) (deepest int) {
	depth, inString := 0, false
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '{' || c == '[':
			depth++
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			depth--
		}
	}
	return deepest
}

// tileJSON is read loosely: generators write numbers as strings, and bounds as one string.
type tileJSON map[string]any

func (t tileJSON) text(member string) string {
	value, _ := t[member].(string)
	return value
}

func (t tileJSON) numbers(member string, count int) []float64 {
	return numbers(count, text(strings.Trim(fmt.Sprint(t[member]), "[]")))
}

func (t tileJSON) whole(member string, fallback, most int) int {
	if n := t.numbers(member, 1); n != nil && n[0] >= 0 {
		return int(min(n[0], float64(most)))
	}
	return fallback
}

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
	r.addTileJSON(name, doc)
	return nil
}

// readCatalog reads Martin's catalog, which names its sources, and TileServer GL's index, which holds them.
func (r *reader) readCatalog(body []byte) error {
	if body[0] == '[' {
		var docs []tileJSON
		if err := json.Unmarshal(body, &docs); err != nil {
			return err
		}
		for _, doc := range docs {
			r.addTileJSON(cmp.Or(doc.text("id"), doc.text("name")), doc)
		}
		return nil
	}
	var catalog struct{ Tiles map[string]json.RawMessage }
	if err := json.Unmarshal(body, &catalog); err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(catalog.Tiles)) {
		if id != "" && !climbs(id) {
			child, _ := r.name("./" + percent.Encode(id))
			r.Children = append(r.Children, child)
		}
	}
	return nil
}

var (
	xyzFields     = strings.NewReplacer("{z}", "{TileMatrix}", "{x}", "{TileCol}", "{y}", "{TileRow}", "{-y}", "{TileRow}")
	ratioFields   = regexp.MustCompile(`\{(r|ratio)\}`)
	dataMembers   = []string{"vector_layers", "description", "center", "fillzoom", "encoding", "legend", "version"}
	errNoTileURLs = errors.New("it has no name, or no URL for tiles")
)

func (r *reader) addTileJSON(name string, doc tileJSON) {
	set := quadTree(worldMercator.Name, worldMercator.crs, tile.WebMercator.Levels[0], max(doc.whole("tileSize", 256, 4096), 1))
	l := &Entry{
		Metadata: tile.Metadata{
			Name: name, Title: doc.text("name"), Attribution: doc.text("attribution"), Bounds: degreesBox(doc.numbers("bounds", 4)), TileJSON: map[string]any{},
		},
		Styles: []string{""},
	}
	minZoom, maxZoom := doc.whole("minzoom", 0, tile.MaxZoom), doc.whole("maxzoom", tile.MaxZoom, tile.MaxZoom)
	l.Links = []*Link{{Set: set, Limits: tile.WebMercator.Limits(l.Bounds, uint8(minZoom), uint8(maxZoom))}}
	for _, member := range dataMembers {
		if value, present := doc[member]; present {
			l.TileJSON[member] = value
		}
	}
	err := errNoTileURLs
	urls, _ := doc["tiles"].([]any)
	for _, entry := range urls[:min(len(urls), maxPerLayer)] {
		if rawURL, ok := entry.(string); ok && name != "" {
			err = r.addTileURL(l, doc, pattern.UnescapeBraces(rawURL))
		}
	}
	if system := doc.text("crs"); system != "" && parseCRS(system).code != mercatorCode {
		l.routes, err = nil, errors.New("it is not in web mercator")
	}
	if len(l.routes) == 0 {
		r.skip(name, err.Error())
		return
	}
	r.layers = append(r.layers, l)
}

func (r *reader) addTileURL(l *Entry, doc tileJSON, rawURL string) error {
	tilePath, rawQuery := r.local(xyzFields.Replace(ratioFields.ReplaceAllString(rawURL, "")))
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
	if q, _ := distinctParams(rawQuery); l.revision == "" {
		l.revision = " " + withQuery(tilePath, withoutCredentials(q).Canonical(false))
	}
	added := l.routes[len(l.routes)-1]
	added.wmts, added.fromBottom = false, strings.EqualFold(doc.text("scheme"), "tms") || strings.Contains(rawURL, "{-y}")
	return nil
}
