package ogc

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/percent"
)

// addMapProxy adds the other paths at which MapProxy answers what it advertises at /service.
func (x *Index) addMapProxy(documents []*Document) {
	for _, doc := range documents {
		if !x.hasBase || doc.path != x.origin.Base()+"/service" {
			continue
		}
		if doc.Kind == WMTS {
			x.getTile[x.base+"/ows"] = doc.getTile
		}
		if doc.Kind == WMS {
			x.getMap[x.base+"/ows"], x.getMap[x.base+"/wms"] = x.wms, x.wms
		}
	}
}

// addMapProxyTiles adds MapProxy's /tiles service, given the layer's TMS route for one grid.
// Its levels count from the top of the grid, and ?origin= says which way its rows go.
func (l *Entry) addMapProxyTiles(tms *route, gridName string) {
	mount, name, isMapProxy := strings.Cut(tms.escaped.Literals[0], "/tms/1.0.0/")
	named := slices.DeleteFunc(slices.Clone(l.Links), func(link *Link) bool { return link.Set.Name != tms.set })
	if !isMapProxy || percent.Decode(name) != l.Name+"/"+gridName+"/" || len(named) != 1 {
		return
	}
	set := named[0].Set
	if len(set.matrices) != len(set.listed) || len(set.matrices) > 1 && nearly(set.matrices[0].level.SpanX, math.Sqrt2*set.matrices[1].level.SpanX) {
		return // MapProxy leaves out every other level of such a grid
	}
	unstated := unorientedSet("tiles/"+gridName, set)
	l.Links = append(slices.Clip(l.Links), &Link{Set: unstated, Limits: unstated.allTiles, Unlisted: true, ownRoute: true})
	for _, service := range []string{"/tiles/", "/tiles/1.0.0/"} {
		path := mount + service + name + "{TileMatrix}/{TileCol}/{TileRow}" + tms.escaped.Literals[3]
		stated := route{format: tms.format, set: set.Name, byPosition: true}
		l.addRoute(stated, path, "origin=nw")
		stated.fromBottom = true
		l.addRoute(stated, path, "origin=sw")
		l.addRoute(route{format: tms.format, style: l.Styles[0], set: unstated.Name}, path, "")
	}
}

// unorientedSet has the same levels, but rows that may count from either end: no document says
// which way a grid's own go. Its tiles have entries of their own, and no known place.
func unorientedSet(name string, like *MatrixSet) *MatrixSet {
	matrices := slices.Clone(like.matrices)
	for i := range matrices {
		matrices[i].id = strconv.Itoa(i)
	}
	return newMatrixSets(name, crs{}, matrices)[0]
}
