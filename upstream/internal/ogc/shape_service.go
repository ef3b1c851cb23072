package ogc

import (
	"regexp"
	"slices"
	"strings"

	"foretile/internal/query"
)

var arcGISMapPath = regexp.MustCompile(`(?i)/(Map|Image)Server$`)

// readService is for the tile services that ArcGIS and MapCache have beside their WMTS.
func (x *Index) readService(path numberedPath, q query.Query) (pathMatch, bool) {
	below, isBelow := strings.CutPrefix(path.directory, x.base+"/")
	if !x.hasBase || !isBelow {
		return pathMatch{}, false
	}
	if below == "tile/" && arcGISMapPath.MatchString(x.base) && len(x.Layers) == 1 {
		// ArcGIS lists the service's own scheme under this name.
		return pathMatch{layers: x.Layers, at: address{set: "default028mm", params: q.Without("blankTile")}, rowFirst: true}, true
	}
	name, fromBottom := strings.CutPrefix(below, "tms/1.0.0/")
	name, isGoogleMaps := strings.CutPrefix(name, "gmaps/")
	l, set := x.mapCacheTileset(strings.TrimSuffix(name, "/"))
	if l == nil || fromBottom == isGoogleMaps {
		return pathMatch{}, false
	}
	return pathMatch{layers: []*Entry{l}, at: address{set: set, fromBottom: fromBottom, params: q}, ownExtension: mapCacheMixed}, true
}

// mapCacheMixed is MapCache's suffix for a tileset whose tiles are PNG or JPEG.
const mapCacheMixed = "xxx"

// mapCacheDimensions may follow a tileset's name, as in world[YEAR=2020].
var mapCacheDimensions = regexp.MustCompile(`(\[\w+=[^\[\]/]*\])+$`)

// mapCacheTileset reads name@grid, or a name alone for the first grid. It returns nil unless that is a tileset of a MapCache.
func (x *Index) mapCacheTileset(spelled string) (_ *Entry, set string) {
	name, set, hasGrid := strings.Cut(spelled, "@")
	l := x.byName[mapCacheDimensions.ReplaceAllString(name, "")]
	if l == nil || !x.isMapCacheTileset(l) {
		return nil, ""
	}
	if !hasGrid {
		return l, l.Links[0].Set.Name
	}
	if !slices.ContainsFunc(l.Links, func(link *Link) bool { return link.Set.Name == set }) {
		return nil, ""
	}
	return l, set
}

// isMapCacheTileset reports whether a layer has the URLs that MapCache's WMTS gives a tileset.
func (x *Index) isMapCacheTileset(l *Entry) bool {
	isREST := func(r *route) bool { return strings.HasPrefix(r.path.Literals[0], x.base+"/wmts/1.0.0/"+l.Name+"/") }
	return x.hasBase && x.getTile[x.base+"/wmts"] != nil && slices.ContainsFunc(l.routes, isREST)
}

// addMapCache adds the path of MapCache's WMS that its manual gives and its capabilities do not.
func (x *Index) addMapCache() {
	if x.wms != nil && x.getMap[x.base+"/wms"] == nil && slices.ContainsFunc(x.Layers, x.isMapCacheTileset) {
		x.getMap[x.base+"/wms"] = x.wms
	}
}
