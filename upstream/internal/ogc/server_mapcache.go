package ogc

import (
	"regexp"
	"slices"
	"strings"
)

// mapCacheSigns are what tells MapCache's WMS capabilities from others, since they do not name the program.
type mapCacheSigns struct {
	TileSets   []struct{} `xml:"Capability>VendorSpecificCapabilities>TileSet"`
	Exceptions []text     `xml:"Capability>Exception>Format"`
}

// isCache reports a WMS that lists tile sets, as MapCache, TileCache and GeoWebCache do, and cannot draw an error, as a renderer can.
func (signs *mapCacheSigns) isCache() bool {
	drawsErrors := func(format text) bool { return strings.Contains(strings.ToLower(string(format)), "inimage") }
	return len(signs.TileSets) > 0 && !slices.ContainsFunc(signs.Exceptions, drawsErrors)
}

// noteMapCache has discovery go on to MapCache's WMTS, which its WMS does not mention.
func (r *reader) noteMapCache(signs mapCacheSigns) {
	base := r.origin.Base()
	isRoot := r.path == r.origin.Path && !r.origin.NamesDocument() && !strings.HasSuffix(base, "/wms")
	if isRoot && len(signs.TileSets) > 0 && slices.Equal(signs.Exceptions, []text{"text/plain"}) {
		r.isMapCache = true
		r.Guesses = append(r.Guesses, base+"/wmts?SERVICE=WMTS&REQUEST=GetCapabilities&VERSION=1.0.0")
	}
}

// keepMapCacheWMS sets wmsAlone for the layers of a MapCache.
func (x *Index) keepMapCacheWMS(documents []*Document) {
	if len(documents) == 0 || !documents[0].isMapCache {
		return
	}
	for _, from := range documents[0].layers {
		x.byName[from.Name].wmsAlone = from
	}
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
