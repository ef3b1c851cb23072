package ogc

import (
	"encoding/json"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
)

type linkKind uint8

const (
	sourceLink linkKind = iota // TileJSON, or an ArcGIS service
	tilesLink
	dataLink // GeoJSON, or an image
	videoLink
	spriteLink
	glyphsLink
)

// styleLink is a URL that a style needs.
type styleLink struct {
	kind linkKind
	// root is the scheme and host, and rest the escaped path and query.
	root, rest string
}

// readStyle reads a MapLibre or Mapbox style. Unlike other documents, a style often names
// servers of others, so only a URL on the origin's own host is taken to be the origin's.
func (r *reader) readStyle(body []byte) error {
	var style tileJSON
	if err := json.Unmarshal(body, &style); err != nil {
		return err
	}
	sources, _ := style["sources"].(map[string]any)
	for _, id := range slices.Sorted(maps.Keys(sources)) {
		source, _ := sources[id].(map[string]any)
		r.readSource(id, source)
	}
	r.addStyleLink(glyphsLink, style.text("glyphs"))
	r.addStyleLink(spriteLink, style.text("sprite"))
	for _, sprite := range style.objects("sprite") {
		r.addStyleLink(spriteLink, tileJSON(sprite).text("url"))
	}
	return nil
}

func (r *reader) readSource(id string, source tileJSON) {
	switch source.text("type") {
	case "geojson":
		r.addStyleLink(dataLink, source.text("data"))
	case "image":
		r.addStyleLink(dataLink, source.text("url"))
	case "video":
		for _, rawURL := range source.texts("urls") {
			r.addStyleLink(videoLink, rawURL)
		}
	default:
		if address, ours := r.addStyleLink(sourceLink, source.text("url")); ours {
			r.addSourceDocument(address)
		}
		r.readInlineSource(id, source)
	}
}

func (r *reader) addSourceDocument(address string) {
	sourcePath, rawQuery, _ := strings.Cut(address, "?")
	if isVectorService(sourcePath) && !strings.Contains(rawQuery, "f=") {
		rawQuery = joinQueries(rawQuery, AskArcGIS)
	}
	r.Children = append(r.Children, escapeLiteral(withQuery(sourcePath, rawQuery)))
	// The parts of Martin's /a,b become layers too, so that each can be purged and guarded.
	directory, name := path.Split(sourcePath)
	if parts := strings.Split(percent.Decode(name), ","); len(parts) > 1 && len(parts) <= maxPerLayer && !slices.ContainsFunc(parts, hasDotSegment) {
		for _, part := range parts {
			r.Guesses = append(r.Guesses, escapeLiteral(directory)+percent.Encode(part))
		}
	}
}

// readInlineSource makes a layer of a source that lists its tile URLs itself.
func (r *reader) readInlineSource(id string, source tileJSON) {
	var urls []any
	for _, rawURL := range source.texts("tiles") {
		if address, ours := r.addStyleLink(tilesLink, rawURL); ours {
			urls = append(urls, r.origin.Root+address)
		}
	}
	if len(urls) == 0 {
		return
	}
	source["tiles"] = urls
	if source.text("type") == "vector" && source.text("encoding") != "mlt" {
		source["format"] = "pbf"
	}
	r.addTileJSON(id, source)
}

var anyScheme = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9+.-]{0,31}:`)

// addStyleLink records a URL. If that is on the origin's host, it returns its path and query.
func (r *reader) addStyleLink(kind linkKind, rawURL string) (address string, ours bool) {
	rawURL, _, _ = strings.Cut(withScheme(pattern.UnescapeBraces(rawURL), r.origin), "#")
	root, rest, absolute := splitURL(rawURL)
	switch scheme := strings.ToLower(anyScheme.FindString(rawURL)); {
	case rawURL == "", scheme == "data:":
		return "", false
	case !absolute && scheme != "": // such as mapbox: or pmtiles:
		r.styleLinks = append(r.styleLinks, styleLink{kind: kind, root: scheme + "//"})
		return "", false
	case !absolute:
		root, rest = r.origin.Root, rawURL
	case !strings.HasPrefix(rest, "/"):
		rest = "/" + rest
	}
	linkPath, rawQuery, _ := strings.Cut(rest, "?")
	linkPath = resolvePath(r.path, linkPath)
	if hasDotSegment(linkPath) {
		return "", false
	}
	address = withQuery(linkPath, r.origin.withoutOwnParams(rawQuery))
	r.styleLinks = append(r.styleLinks, styleLink{kind, root, address})
	return address, root == r.origin.Root
}
