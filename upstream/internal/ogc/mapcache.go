package ogc

import (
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
