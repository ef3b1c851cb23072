package ogc

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// An unadvertisedURL is one that no document advertises, but that plainly asks for a tile of known layers, such as an
// advertised URL with @2x added. Its tiles may differ from any other URL's, so they get keys of their own and are fetched as the client asked.
type unadvertisedURL struct {
	layers   []*Entry
	protocol Protocol
	format   string // the media type to expect
	// asked is the client's path and query, and spell is that with other text for the level, column and row.
	asked string
	spell func(level, col, row string) string
	// params are those that say nothing of the layers or the tile.
	params query.Query
	// chosen has the style and the dimensions that the URL is known to choose.
	chosen    query.Query
	anonymous bool // see Pyramid
}

// resolveUnadvertised finds the tile's address either at the end of the path, or in the query.
func (x *Index) resolveUnadvertised(rawPath, rawQuery string) Result {
	path, q := percent.Decode(rawPath), query.Parse(rawQuery)
	// A server may split or decode such a path otherwise than we do, and so find another layer in it.
	isOdd := strings.ContainsFunc(path, func(r rune) bool { return r < ' ' || strings.ContainsRune(`%\;?#`, r) }) ||
		strings.Count(path, "/") != strings.Count(rawPath, "/")
	if isOdd || len(q) > maxParams || slices.ContainsFunc(q, isUnreadable) {
		return Result{}
	}
	other := contradictions(q, x.origin.params)
	if slices.ContainsFunc(other, func(p query.Param) bool { return !choosesMap(p) }) {
		return Result{}
	}
	if numbered, ok := splitNumbered(rawPath); ok {
		return x.resolveUnadvertisedPath(numbered, q, len(other) > 0)
	}
	if _, plain := distinctParams(rawQuery); !plain || repeatedParams(rawQuery) != nil {
		return Result{}
	}
	return x.resolveUnadvertisedQuery(rawPath, q, len(other) > 0)
}

// locate is for a URL that is known to number its tiles as a does. If the layers lack that grid or level, the place stays unknown.
func (u *unadvertisedURL) locate(a address) Result { return u.locateIn(u.layers[0], a) }

func (u *unadvertisedURL) locateIn(l *Entry, a address) Result {
	link, coord, fault := l.position(a)
	if fault.Bypass == bypass.BadAddress {
		return fault
	}
	if link == nil {
		return u.unplaced(a)
	}
	row := "{y}"
	if a.fromBottom {
		row = "{-y}"
	}
	p := u.pyramid(link.Set, u.spell("{z}", "{x}", row))
	p.Limits = link.Limits
	p.useLevelsOf(&route{levels: a.levels, byPosition: a.byPosition})
	if !u.isFetchedAsAsked(&p, coord) { // the client has a spelling of its own for the level
		return u.unplaced(a)
	}
	return Result{Verdict: Found, Protocol: u.protocol, Pyramid: p, Coord: coord}
}

// numberedLevel is a level's name that ends in its number, as 5, 05 and EPSG:3857:5 do.
var numberedLevel = regexp.MustCompile(`^([\w:.-]*?)(0|[1-9][0-9]?)$`)

// unplaced keys a tile by the three numbers of its address, without knowing where it lies. A purge of any area takes it, and it is never prefetched.
func (u *unadvertisedURL) unplaced(a address) Result {
	level := numberedLevel.FindStringSubmatch(a.level)
	if level == nil {
		return Result{}
	}
	z, isLevel := parseIndex(level[2], tile.MaxZoom+1)
	col, isCol := parseIndex(a.col, anyTiles.Grid.Levels[z].Cols)
	row, isRow := parseIndex(a.row, anyTiles.Grid.Levels[z].Rows)
	p, coord := u.pyramid(anyTiles, u.spell(level[1]+"{z}", "{x}", "{y}")), tile.Coord{X: col, Y: row, Z: uint8(z)}
	if !isLevel || !isCol || !isRow || !u.isFetchedAsAsked(&p, coord) {
		return notCached(bypass.BadAddress, "its level, column or row is not a plain number of a grid")
	}
	return Result{Verdict: Found, Protocol: u.protocol, Pyramid: p, Coord: coord}
}

func (u *unadvertisedURL) pyramid(set *MatrixSet, address string) Pyramid {
	p := Pyramid{
		Layers: u.layers, Grid: set.Grid, Format: u.format, Address: address, Unadvertised: true, Anonymous: u.anonymous,
		Variant: "url " + percent.Encode(set.identity) + " " + address, set: set, params: u.params,
	}
	if u.anonymous {
		p.addToVariant("by", "anybody")
	}
	for _, l := range u.layers {
		if defaults := l.defaultsBesides(u.chosen); len(defaults) > 0 {
			p.Variant += "\nleft to " + defaults.Canonical(true)
		}
	}
	return p
}

// defaultsBesides returns what the origin draws for the choices that a URL leaves open. They
// belong in the key, since a default such as the latest day changes while the URL stays the same.
func (l *Entry) defaultsBesides(chosen query.Query) (defaults query.Query) {
	if len(l.Styles) > 1 && chosen.Get(styleField) == "" {
		defaults = append(defaults, query.New(styleField, l.Styles[0]))
	}
	for _, d := range l.dimensions {
		isOpen := chosen.Get(d.Key) == "" || chosen.Is(d.Key, "default")
		if isOpen && d.Value != "" {
			defaults = append(defaults, d.Param)
		}
	}
	return defaults
}

// isFetchedAsAsked reports whether the pyramid's URL for the tile is the very URL that the client asked for.
func (u *unadvertisedURL) isFetchedAsAsked(p *Pyramid, c tile.Coord) bool {
	const root = "http://origin"
	fetched := p.URLs(func(path, rawQuery string) string { return root + withQuery(path, rawQuery) })(c)
	return percent.Decode(fetched) == root+percent.Decode(u.asked)
}

// layersNamed returns the layers of some names. If one is not listed, it returns nil and the result that says so.
func (x *Index) layersNamed(names []string) (layers []*Entry, fault Result) {
	if len(names) > maxMapLayers {
		return nil, notCached(bypass.TooLarge, "it names too many layers")
	}
	for _, name := range names {
		if x.byName[name] == nil {
			return nil, unlistedLayer(name)
		}
		layers = appendNew(layers, x.byName[name])
	}
	return layers, Result{}
}

// anyTiles has room for the numbers of any grid's tiles, and says nothing of where they lie.
var anyTiles = func() *MatrixSet {
	var matrices []matrix
	for z := range tile.MaxZoom + 1 {
		span := math.Ldexp(1, -z)
		matrices = append(matrices, matrix{strconv.Itoa(z), tile.Level{SpanX: span, SpanY: span, Cols: 1 << tile.MaxZoom, Rows: 1 << tile.MaxZoom}, 256, 256})
	}
	set := newMatrixSets("place unknown", crs{}, matrices)[0]
	set.identity = "unplaced" // stored keys depend on it
	return set
}()

// expectedFormat returns the media type to expect for a suffix or a FORMAT, which may be empty. It returns "" for one that no tile has.
// isOffered is false for another kind than the layer lists: an operator who shows pictures of a layer has not chosen to give out its data.
func (l *Entry) expectedFormat(name string) (format string, isOffered bool) {
	const anyButText = "application/octet-stream" // with no format at all, any JSON would be taken for a tile
	switch {
	case name == "" && l.formatGuessed:
		return anyButText, true
	case name == "":
		return cmp.Or(l.Formats[0], anyButText), true
	case slices.Contains(l.Formats, name):
		return name, true
	}
	format = cmp.Or(formatOf(name), formatOf(tile.Format(name).Extension()))
	return format, slices.ContainsFunc(l.Formats, func(listed string) bool {
		return isRenderedImage(listed) && isRenderedImage(format) || formatOf(tile.Format(listed).Extension()) == format
	})
}

// isRenderedImage leaves out TIFF, in which servers give a raster's own values.
func isRenderedImage(format string) bool {
	return strings.HasPrefix(format, "image/") && format != "image/tiff"
}
