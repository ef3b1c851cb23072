package ogc

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/tile"
)

// Index is everything that is known of an origin. It never changes once built.
type Index struct {
	// Layers are sorted by name.
	Layers  []*Entry
	Skipped []Skipped

	origin *Origin
	byName map[string]*Entry
	// base is the decoded path under which everything belongs to the origin, if hasBase.
	base    string
	hasBase bool
	// ownsAdvertisedPaths says that a path outside base also belongs to the origin, if a document names it.
	ownsAdvertisedPaths bool
	aliases             []alias
	endpoints           map[string]string // decoded path, without a trailing slash, to endpoint.only
	documents           map[string]bool   // paths that give a document whatever the query
	patterns            prefixIndex[*template]
	routes              prefixIndex[layerRoute]
	getTile             map[string]*kvpEndpoint
	getMap              map[string]*getMapEndpoint
	wms                 *getMapEndpoint // the one that capabilities name
	gwc                 *geoWebCache

	// moreGetTile are the endpoints beside a document's first. Each has entries of its own, since it may draw otherwise.
	moreGetTile map[string]*kvpEndpoint
	styles      styleNeeds
	// sameName are layers that have other tiles than an earlier layer of their name. addLateLayers renames them.
	sameName []*Entry
	// late are the layers that addLateLayers has added.
	late     []*Entry
	byAccept map[*route]bool
}

// NewIndex joins an origin's documents. Where two disagree, the earlier wins. With none, the index still
// knows the origin's paths. isDocument says that the origin's URL itself gave the first of them.
func NewIndex(origin *Origin, documents []*Document, isDocument bool) *Index {
	// An ArcGIS service's URL is that of its description, but all else that it offers lies below it.
	isService := len(documents) > 0 && documents[0].Kind == ArcGIS
	isDocument = isDocument && !isService || origin.NamesDocument()
	x := &Index{
		origin: origin, byName: map[string]*Entry{},
		base: percent.Decode(origin.Base()), hasBase: !isDocument,
		ownsAdvertisedPaths: isDocument || len(documents) > 0 && documents[0].path == origin.Path,
		endpoints:           map[string]string{}, documents: map[string]bool{}, patterns: prefixIndex[*template]{},
		routes: prefixIndex[layerRoute]{}, getTile: map[string]*kvpEndpoint{}, getMap: map[string]*getMapEndpoint{},
		moreGetTile: map[string]*kvpEndpoint{}, byAccept: map[*route]bool{},
	}
	if isDocument {
		x.addEndpoint(endpoint{path: x.base})
	}
	own, ofStyles := splitStyles(documents)
	for _, kind := range []Kind{WMTS, TileJSON, ArcGIS, Catalog, TMSRoot, TMSService, TMSMap, WMS} {
		for _, doc := range own {
			if doc.Kind == kind {
				x.add(doc)
			}
		}
	}
	x.aliases = append(x.aliases, alias{root: origin.Root})
	x.keepMapCacheWMS(own)
	x.addStyles(own, ofStyles)
	x.Layers = slices.SortedFunc(maps.Values(x.byName), func(a, b *Entry) int { return strings.Compare(a.Name, b.Name) })
	x.addGeoWebCache(documents)
	x.addMapProxy(documents)
	x.addMapCache()
	for _, l := range x.inMatchOrder() {
		for _, r := range l.routes {
			x.routes.add(r.template, layerRoute{r, l})
		}
	}
	return x
}

func (x *Index) addEndpoint(e endpoint) {
	if only, seen := x.endpoints[endpointKey(e.path)]; !seen || only != "" {
		x.endpoints[endpointKey(e.path)] = e.only
	}
}

func (x *Index) add(doc *Document) {
	x.addURLs(doc)
	for _, from := range doc.layers {
		l, known := x.byName[from.Name]
		switch {
		case !known:
			own := *from
			x.byName[from.Name] = &own
		case doc.Kind == WMTS:
			l.mergeWMTS(from)
		case doc.Kind == TMSMap:
			l.mergeTileMap(from)
		case doc.Kind == WMS:
			l.Members, l.wms, l.Attribution = slices.Concat(l.Members, from.Members), from.wms, cmp.Or(l.Attribution, from.Attribution)
			l.mapFormats, l.WMSStyles, l.hidesMembers = from.mapFormats, from.WMSStyles, from.hidesMembers
		case l.revision != from.revision:
			x.sameName = append(x.sameName, from)
		}
	}
}

// addURLs takes all that a document says but its layers.
func (x *Index) addURLs(doc *Document) {
	for _, a := range doc.aliases {
		x.aliases = appendNew(x.aliases, a)
	}
	for _, e := range doc.endpoints {
		x.addEndpoint(e)
	}
	for _, t := range doc.patterns {
		x.patterns.add(t, t)
	}
	for _, child := range doc.Children {
		x.documents[pathKey(child)] = true
	}
	for _, path := range doc.otherPaths {
		x.documents[endpointKey(path)] = true
	}
	isCapabilities := doc.Kind == WMS || doc.Kind == WMTS
	isOriginsFile := doc.path == x.origin.Path && !x.hasBase && x.origin.Operation == ""
	if !isCapabilities || isOriginsFile { // otherwise the path also has GetTile or GetMap
		x.documents[endpointKey(percent.Decode(doc.path))] = true
	}
	if doc.getTile != nil {
		x.getTile[endpointKey(percent.Decode(doc.getTile.path))] = doc.getTile
	}
	for _, at := range doc.moreGetTile {
		x.moreGetTile[pathKey(at.path)] = at
	}
	if doc.getMap != nil && x.wms == nil {
		x.wms = doc.getMap
		x.getMap[endpointKey(percent.Decode(doc.getMap.path))] = doc.getMap
		x.getMap[endpointKey(percent.Decode(doc.path))] = doc.getMap
	}
	x.Skipped = append(x.Skipped, doc.skipped...)
	for _, l := range doc.layers {
		if doc.variesByAccept {
			x.byAccept[l.routes[0]] = true
		}
	}
}

// VariesByAccept reports whether a layer's tiles depend on Accept, even if their answers do not say so.
func (x *Index) VariesByAccept(l *Entry) bool { return len(l.routes) > 0 && x.byAccept[l.routes[0]] }

// Layer returns the layer of exactly that name, or nil.
func (x *Index) Layer(name string) *Entry { return x.byName[name] }

// WithMembers returns the names of some layers, followed by those of all the layers that they draw as groups.
func (x *Index) WithMembers(layers []*Entry) (names []string) {
	seen := map[string]bool{}
	add := func(name string) {
		if !seen[name] {
			seen[name], names = true, append(names, name)
		}
	}
	for _, l := range layers {
		add(l.Name)
	}
	for i := 0; i < len(names); i++ {
		if l := x.byName[names[i]]; l != nil {
			for _, member := range l.Members {
				add(member)
			}
		}
	}
	return names
}

// OtherHosts returns the roots, other than the origin's, at which the documents offer services.
func (x *Index) OtherHosts() (roots []string) {
	for _, a := range x.aliases {
		if a.root != x.origin.Root {
			roots = appendNew(roots, a.root)
		}
	}
	return roots
}

// Grids returns every grid in which a layer may be cached.
func (x *Index) Grids(l *Entry) (grids []*tile.Grid) {
	add := func(grid *tile.Grid) {
		if !slices.ContainsFunc(grids, grid.SameTiles) {
			grids = append(grids, grid)
		}
	}
	for _, link := range l.Links {
		add(link.Set.Grid)
	}
	if l.mapSet != nil {
		add(l.mapSet.Grid)
	}
	if len(x.getMap) > 0 {
		add(worldMercator.Grid)
		add(worldDegrees.Grid)
	}
	return grids
}

// HasWMS reports whether the origin is known to answer GetMap anywhere.
func (x *Index) HasWMS() bool { return len(x.getMap) > 0 }
