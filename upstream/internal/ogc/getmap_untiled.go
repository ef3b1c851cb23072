package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/getmap"
	"foretile/internal/matrixset"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// Untiled is a GetMap whose box is no tile, and which may be assembled from tiles.
type Untiled struct {
	Layers []*Entry

	index *Index
	at    *getMapEndpoint
	// q is the request's query, which is as yet only known to be a GetMap of the Layers.
	q       query.Query
	repeats []query.Query
}

// Untiled is for a URL that Resolve has found to be off the grid, or too large for a tile.
// It returns nil unless that is a GetMap of listed layers, at the WMS that the documents describe.
func (x *Index) Untiled(rawPath, rawQuery string) *Untiled {
	rawQuery = x.origin.withoutOwnLists(rawQuery)
	q, plain := distinctParams(rawQuery)
	at := x.getMap[endpointKey(percent.Decode(rawPath))]
	if at == nil || at.isGeoWebCache() || !plain || !q.Is("request", "GetMap") || strings.Count(q.Get("layers"), ",") >= maxMapLayers {
		return nil
	}
	u := &Untiled{index: x, at: at, q: q, repeats: repeatedParams(rawQuery)}
	for name := range strings.SplitSeq(q.Get("layers"), ",") {
		l := x.layerCalled(name)
		if l == nil || x.wms != nil && l.mapFormats == nil {
			return nil
		}
		u.Layers = append(u.Layers, l)
	}
	return u
}

// Pyramids returns the tiles that show the map, in each of the first layer's grids that has its coordinate system.
// first is that layer WithSettings. If there are none, the Result says why.
//
// The layer's tile service gives them if it can. Otherwise the WMS draws them, with all the layers at once,
// since it places their labels together. The settings' GetMap parameters are left out: the client did not ask for them.
func (u *Untiled) Pyramids(first *Entry, choice getmap.Choice, dropsExtras bool) (pyramids []Pyramid, _ Result) {
	choice.Params = choice.Params.Without(keysOf(u.fixed())...)
	if dropsExtras {
		choice.Params = choice.Params.Filter(u.defines)
	}
	if fault := u.check(choice.Params); fault.Bypass != "" {
		return nil, fault
	}
	offers := u.offers(first)
	if len(offers) == 0 {
		return nil, notCached(bypass.OtherCRS, "")
	}
	asked, fault := u.askTileService(first, choice)
	for i := 0; fault.Bypass == "" && i < len(offers); i++ {
		asked.Offer = offers[i].offer
		if p, ok := u.index.Choose(first, asked); ok {
			pyramids = append(pyramids, p)
		}
	}
	switch {
	case len(pyramids) > 0:
		return pyramids, Result{}
	case u.index.wms == nil, u.index.wms.servesTiles && len(first.Links) > 0:
		return nil, notCached(cmp.Or(fault.Bypass, bypass.NotInTiles), fault.Cause)
	}
	return u.askWMS(first, offers, choice)
}

// fixed returns the parameters that every fetch has anyway.
func (u *Untiled) fixed() query.Query { return slices.Concat(u.index.origin.params, u.at.fixed) }

// defines reports whether WMS or one of the layers gives a parameter a meaning.
func (u *Untiled) defines(p query.Param) bool {
	return p.Is(getMapOptions...) || p.Is("map", "project") || strings.HasPrefix(p.Key, "dim_") ||
		slices.ContainsFunc(u.Layers, func(l *Entry) bool { return l.defines(p.Key) })
}

// check finds what no tiles can show, or what the origin may read otherwise than we do.
func (u *Untiled) check(params query.Query) Result {
	if other := contradictions(u.q, u.fixed()); len(other) > 0 {
		return notCachedFor(bypass.OtherMap, other[0].Name)
	}
	for _, copies := range u.repeats {
		if u.index.gwc == nil && !u.fixed().Has(copies[0].Key) { // some servers read the copies as a list
			return notCachedFor(bypass.AmbiguousQuery, copies[0].Name)
		}
	}
	for _, p := range params {
		// These turn the picture or decorate it, which would be done to each tile. STYLE means a style only on our own routes.
		isTurned := p.Is("angle", "rotation") && strings.Trim(p.Value, "0.") != ""
		if isTurned || p.Is("style") || p.Is("format_options") && strings.Contains(strings.ToLower(p.Value), "layout") {
			return notCachedFor(bypass.NotInTiles, p.Name)
		}
	}
	name := u.systemName()
	system, m := parseCRS(name), &mapRequest{at: u.at, layers: u.Layers, system: name, params: params, width: 1}
	switch {
	case u.index.compareCRS(m, system, tile.Box{}) == otherPlace:
		return notCached(bypass.OtherCRS, "servers differ over this name for it")
	case system.northFirst && u.q.Is("version", "1.3.0") && u.q.Has("srs"), tile.IsCRS84(name) && params.Has(geometryKeys...):
		return notCached(bypass.AmbiguousQuery, "the order of its axes is in doubt")
	}
	return Result{}
}

func (u *Untiled) systemName() string { return cmp.Or(u.q.Get("crs"), u.q.Get("srs")) }

// gridOffer is one of a layer's grids, and its offer on our own routes, which is nil for the plain route.
type gridOffer struct {
	offer *Offer
	set   *MatrixSet
}

// offers returns the layer's grids that are in the map's coordinate system.
func (u *Untiled) offers(l *Entry) (offers []gridOffer) {
	add := func(offer *Offer, set *MatrixSet) {
		if set.Grid.CRS == tile.ParseCRS(u.systemName()) && matrixset.HasKnownUnits(set.Grid) {
			offers = append(offers, gridOffer{offer, set})
		}
	}
	switch link := l.mercatorLink(tile.WebMercator.TileSize); {
	case l.mapSet != nil:
		add(nil, l.mapSet)
		return offers
	case link != nil, len(l.Links) == 0 && l.wms.mercator != "":
		add(nil, worldMercator)
	}
	for _, offer := range u.index.Offers(l) {
		if offer.link == nil {
			add(offer, worldDegrees)
		} else {
			add(offer, offer.link.Set)
		}
	}
	return offers
}

// askTileService returns the map in the words of a tile service, or says why that cannot give it.
// Such a service ignores a parameter that it does not list, where the WMS would obey it.
func (u *Untiled) askTileService(l *Entry, choice getmap.Choice) (asked RouteChoice, _ Result) {
	style := u.q.Get("styles")
	switch {
	case len(l.Links) == 0:
		return asked, notCached(bypass.NotInTiles, "the layer has no tile service")
	case len(u.Layers) > 1:
		return asked, notCached(bypass.NotInTiles, "LAYERS names several")
	case choice.Retina:
		return asked, notCached(bypass.PrintDPI, "")
	case style == "" && l.noDefaultStyle, style != "" && !slices.Contains(l.Styles, style):
		return asked, notCachedFor(bypass.NotInTiles, "STYLES")
	}
	var params query.Query
	if style != "" {
		params = append(params, query.New("style", style))
	}
	for _, p := range choice.Params.Without("transparent", "bgcolor") {
		d := cmp.Or(l.dimension(p.Key), l.dimension(strings.TrimPrefix(p.Key, "dim_")))
		if d == nil {
			return asked, notCachedFor(bypass.NotInTiles, p.Name)
		}
		params = append(params, query.New(d.Name, p.Value))
	}
	format, fault := tileFormatFor(l.Formats, choice.Transparent || choice.Params.Has("bgcolor") && !isWhite(choice.Params.Get("bgcolor")))
	if format != l.Formats[0] {
		asked.Extension = format
	}
	asked.Query = params.String()
	return asked, fault
}

func isWhite(colour string) bool { return strings.HasSuffix(strings.ToUpper(colour), "FFFFFF") }

// tileFormatFor returns the first of some formats that can be decoded, and that has transparency if that is needed.
func tileFormatFor(formats []string, needsAlpha bool) (string, Result) {
	fault := notCached(bypass.UnusableTiles, "the layer has no tiles in PNG, JPEG, GIF or WebP")
	for _, format := range formats {
		switch {
		case !MayBeDecodable(tile.Format(format)):
		case needsAlpha && tile.Format(format).Extension() == "jpg":
			fault = notCached(bypass.Background, "the layer's tiles are JPEG")
		default:
			return format, Result{}
		}
	}
	return "", fault
}

// MayBeDecodable reports whether tiles of a format may be pictures that can be decoded. Those of an unknown or mixed format may.
func MayBeDecodable(format tile.Format) bool {
	isMixed := strings.Contains(string(format), "png") || format == "mixed" || format == "image/unknown"
	return format == "" || isMixed || slices.Contains([]string{"jpg", "gif", "webp"}, format.Extension())
}

// askWMS returns pyramids of GetMap tiles. Those of a single layer are the ones of our own routes.
func (u *Untiled) askWMS(first *Entry, offers []gridOffer, choice getmap.Choice) (pyramids []Pyramid, _ Result) {
	formats := first.Formats
	if len(first.Links) > 0 {
		formats = usualFormats(first.mapFormats)
	}
	format, fault := tileFormatFor(formats, choice.Transparent)
	switch {
	case fault.Bypass != "":
		return nil, fault
	case choice.Retina && u.index.wms.servesTiles:
		return nil, notCached(bypass.PrintDPI, "")
	}
	// The WMS paints an opaque map's background, since its own default need not be white.
	q := choice.Params.Without("transparent").With("STYLES", u.q.Get("styles"))
	if choice.Transparent {
		q = q.Without("bgcolor").With("TRANSPARENT", "TRUE")
	} else if format != string(tile.JPEG) {
		q = q.With("TRANSPARENT", "FALSE")
	}
	all := *first // one entry that stands for all the layers
	all.mapParams = first.mapParams.Filter(func(p query.Param) bool { return p.Is("version") })
	if q.Has(geometryKeys...) { // their coordinates are in the order of the client's version
		all.mapParams = query.Query{query.New("VERSION", u.q.Get("version"))}
	}
	for _, l := range u.Layers[1:] {
		all.Name += "," + l.Name
	}
	for _, offer := range offers {
		p := u.index.ownGetMap(&all, offer.set, format, choice.Retina, q)
		p.Layers, p.needsRenderer = append([]*Entry{first}, u.Layers[1:]...), len(u.Layers) > 1
		pyramids = append(pyramids, p)
	}
	return pyramids, Result{}
}
