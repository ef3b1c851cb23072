package ogc

import (
	"regexp"
	"slices"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/internal/query"
)

// styleNeeds is what the origin's styles need, beside tiles. Its paths are decoded.
type styleNeeds struct {
	// queries has those with which a style names each path, or "" if any will do. A query such as
	// TiTiler's url or a WFS filter chooses the data, and the operator's credentials are only for the style's choice.
	queries       map[string][]string
	assets        map[string]bool // sprites, GeoJSON and images
	glyphs        []pattern.Pattern
	externalHosts []string
}

// splitStyles sets apart the styles, and the documents that only a style leads to.
// They are read last, so that they take no name or URL from the server's own layers.
func splitStyles(documents []*Document) (own, ofStyles []*Document) {
	byStyle, byOther := map[string]bool{}, map[string]bool{}
	for i, doc := range documents {
		at, listed := pathKey(doc.path), byOther
		if doc.Kind == Style || i > 0 && byStyle[at] && !byOther[at] {
			ofStyles, listed = append(ofStyles, doc), byStyle
		} else {
			own = append(own, doc)
		}
		for _, child := range slices.Concat(doc.Children, doc.Guesses) {
			listed[pathKey(child)] = true
		}
	}
	return own, ofStyles
}

// addStyles follows the origin's own documents, which have said which hosts mean the origin.
func (x *Index) addStyles(own, ofStyles []*Document) {
	x.styles.queries, x.styles.assets = map[string][]string{}, map[string]bool{}
	for _, doc := range slices.Concat(own, ofStyles) {
		for _, link := range doc.styleLinks {
			x.addStyleLink(link)
		}
	}
	var layers []*Entry
	for _, doc := range ofStyles {
		source := *doc
		source.aliases = nil
		if doc.Kind != Style { // its own path is named by the style, with a query
			source.endpoints = slices.DeleteFunc(slices.Clone(doc.endpoints), func(e endpoint) bool { return x.styles.queries[endpointKey(e.path)] != nil })
		}
		if doc.TileRoot != "" && !slices.ContainsFunc(x.aliases, func(a alias) bool { return a.root == doc.TileRoot }) {
			x.noteExternalHost(doc.TileRoot)
			source.layers, source.patterns = nil, nil
		}
		x.addURLs(&source)
		layers = append(layers, source.layers...)
	}
	x.addLateLayers(layers)
}

func (x *Index) addStyleLink(link styleLink) {
	address, ours := throughAliases(x.aliases, link.root, link.rest)
	if !ours {
		x.noteExternalHost(link.root)
		return
	}
	rawPath, rawQuery, _ := strings.Cut(address, "?")
	path := endpointKey(percent.Decode(rawPath))
	name := func(path string, isAsset bool) {
		x.styles.queries[path] = appendNew(x.styles.queries[path], x.dataParams(rawQuery))
		x.styles.assets[path] = x.styles.assets[path] || isAsset
	}
	// No client asks for a sprite's or the glyphs' URL as it is written, but it is rewritten only if it is in the site.
	if link.kind != tilesLink {
		name(path, link.kind == dataLink)
	}
	switch link.kind {
	case spriteLink:
		for _, suffix := range []string{".json", ".png", "@2x.json", "@2x.png", "@3x.json", "@3x.png"} {
			name(path+suffix, true)
		}
	case glyphsLink:
		x.addGlyphs(rawPath)
	}
}

func (x *Index) addGlyphs(rawPath string) {
	p, err := parsePattern(rawPath)
	if err != nil || slices.ContainsFunc(p.Fields, func(field string) bool { return field != "fontstack" && field != "range" }) {
		return
	}
	p = p.MapLiterals(percent.Decode)
	isKnown := slices.ContainsFunc(x.styles.glyphs, func(known pattern.Pattern) bool { return slices.Equal(known.Literals, p.Literals) })
	if !isKnown && len(x.styles.glyphs) < maxPerLayer {
		x.styles.glyphs = append(x.styles.glyphs, p)
	}
}

func (x *Index) noteExternalHost(root string) {
	if len(x.styles.externalHosts) < maxPerLayer {
		x.styles.externalHosts = appendNew(x.styles.externalHosts, root)
	}
}

// ExternalHosts returns the other servers that the origin's styles need. Their URLs stay as they are.
func (x *Index) ExternalHosts() []string { return x.styles.externalHosts }

// dataParams returns the part of a query that may choose the data, in one spelling.
func (x *Index) dataParams(rawQuery string) string {
	return withoutCredentials(query.Parse(x.origin.withoutOwnParams(rawQuery))).Canonical(false)
}

// isNeededByStyle reports whether a style needs a decoded path with a query.
func (x *Index) isNeededByStyle(path, rawQuery string) bool {
	if queries := x.styles.queries[endpointKey(path)]; queries != nil {
		return slices.Contains(queries, "") || slices.Contains(queries, x.dataParams(rawQuery))
	}
	return x.isGlyphRange(path)
}

// IsStyleAsset reports whether a decoded path is that of a sprite, a glyph range, GeoJSON or an image that a discovered style names.
// Where the style gives a query, Place says Advertised only for that query.
func (x *Index) IsStyleAsset(decodedPath string) bool {
	return x.styles.assets[endpointKey(decodedPath)] || x.isGlyphRange(decodedPath)
}

var glyphRange = regexp.MustCompile(`^\d{1,7}-\d{1,7}$`)

func (x *Index) isGlyphRange(path string) bool {
	fits := func(field, value string) bool {
		return value != "" && !strings.ContainsAny(value, `/\`) && (field != "range" || glyphRange.MatchString(value))
	}
	return slices.ContainsFunc(x.styles.glyphs, func(p pattern.Pattern) bool { return p.Match(path, fits) })
}
