package ogc

import (
	"path"
	"slices"
	"strings"

	"foretile/tile"
)

// Management is what it takes to understand the requests that change a GeoServer or a GeoWebCache.
type Management struct {
	// CachePath and CatalogPath are the decoded paths of GeoWebCache's and GeoServer's REST APIs, with a
	// slash at the end. Each is "" if the origin is not such a server.
	CachePath, CatalogPath string

	index *Index
}

// Management describes the origin as the documents do.
func (x *Index) Management() Management {
	m := Management{index: x}
	switch {
	case x.gwc != nil:
		m.CachePath = strings.TrimSuffix(x.gwc.services, "service/") + "rest/"
		if x.gwc.embedded {
			m.CatalogPath = x.gwc.mount + "/rest/"
		}
	case x.hasBase && strings.Contains(strings.ToLower(path.Base(x.base)), "geoserver"): // its WMTS is turned off
		m.CachePath, m.CatalogPath = x.base+"/gwc/rest/", x.base+"/rest/"
	}
	return m
}

// HidesMembers reports whether a layer is known to be a group that does not list its members.
func (m Management) HidesMembers(layer string) bool {
	l := m.index.byName[layer]
	return l != nil && l.hidesMembers
}

// isGeoServerGroup goes by the abstract and the style that GeoServer makes up for a layer group.
func (l *wmsLayer) isGeoServerGroup() bool {
	return strings.HasPrefix(string(l.Abstract), "Layer-Group type layer:") ||
		slices.ContainsFunc(l.Styles, func(style text) bool { return strings.HasPrefix(string(style), "default-style-") })
}

// Gridset is one of a layer's matrix sets, as GeoWebCache's requests name it.
type Gridset struct {
	Name string
	CRS  tile.CRS
	// Zooms maps GeoWebCache's level, which is a matrix's position in the set, to Coord.Z.
	Zooms map[int]uint8
}

// Gridsets returns those of a layer. A name comes twice if only some of its levels are web mercator's.
func (m Management) Gridsets(layer string) (gridsets []Gridset) {
	l := m.index.byName[layer]
	if l == nil {
		return nil
	}
	for _, link := range l.Links {
		if link.Unlisted || link.ownRoute {
			continue
		}
		set := Gridset{Name: link.Set.Name, CRS: link.Set.crs.name(), Zooms: map[int]uint8{}}
		for level, id := range link.Set.listed {
			if z, known := link.Set.zooms[id]; known {
				set.Zooms[level] = z
			}
		}
		gridsets = append(gridsets, set)
	}
	return gridsets
}
