package discover

import (
	"path"
	"slices"
	"strings"

	"foretile/internal/query"
	"foretile/upstream/internal/ogc"
)

// probe is a place where a document may be.
type probe struct{ path, query string }

// String leaves out credentials, which a style may have in the URL of a source.
func (p probe) String() string {
	shown := query.Parse(p.query).Filter(func(param query.Param) bool { return !param.MayBeSecret() })
	if len(shown) == 0 {
		return p.path
	}
	return p.path + "?" + shown.Raw()
}

// probeSet is where one kind of server keeps its documents.
type probeSet []probe

const (
	askWMTS = "SERVICE=WMTS&REQUEST=GetCapabilities&VERSION=1.0.0"
	askWMS  = "SERVICE=WMS&REQUEST=GetCapabilities"
)

// probeSets lists what to try, in order. The first set that gives any document is the origin's.
func probeSets(origin *ogc.Origin) []probeSet {
	asGiven := probeSet{{origin.Path, origin.Operation}}
	if origin.NamesDocument() {
		return []probeSet{asGiven}
	}
	base := origin.Base()
	geoServerAt := func(mount string) probeSet {
		return probeSet{{mount + "/gwc/service/wmts", askWMTS}, {mount + "/wms", askWMS}}
	}
	mapProxyAt := func(mount string) probeSet {
		return probeSet{{mount + "/service", askWMTS}, {mount + "/wmts/1.0.0/WMTSCapabilities.xml", ""}, {mount + "/tms/1.0.0/", ""}, {mount + "/service", askWMS}}
	}
	arcGISWMTS, arcGISService := probeSet{{base + "/WMTS/1.0.0/WMTSCapabilities.xml", ""}}, probeSet{{base, ogc.AskArcGIS}}
	all := []probeSet{
		asGiven,
		{{origin.Path, askWMTS}, {origin.Path, askWMS}},
		mapProxyAt(base), // before GeoServer, since it answers at /wms too
		geoServerAt(base),
		{{base + "/service/wmts", askWMTS}}, // GeoWebCache on its own
		arcGISWMTS,
		{{base + "/wmts", askWMTS}}, // MapCache
		{{base + "/1.0.0/WMTSCapabilities.xml", ""}},
		{{base + "/WMTSCapabilities.xml", ""}},
		{{base + "/catalog", ""}},         // Martin
		{{base + "/index.json", ""}},      // TileServer GL and pg_tileserv
		{{base + "/tile-layer.json", ""}}, // mod_tile
	}
	switch name := path.Base(base); {
	case strings.Contains(strings.ToLower(name), "geoserver"):
		all = tryFirst(all, geoServerAt(base))
	case name == "MapServer", name == "ImageServer":
		all = tryFirst(all, arcGISWMTS, arcGISService)
	case strings.EqualFold(name, "VectorTileServer"):
		all = tryFirst(all, asGiven, arcGISService)
	case base == "":
		all = append(all, geoServerAt("/geoserver"), mapProxyAt("/mapproxy"))
	}
	return append(all,
		probeSet{{base + "/capabilities", ""}},        // tegola
		probeSet{{base + "/layer.json", ""}},          // Cesium terrain
		probeSet{{base + "/tilemapresource.xml", ""}}, // gdal2tiles
	)
}

// tryFirst moves or adds probe sets to the front.
func tryFirst(all []probeSet, first ...probeSet) []probeSet {
	isMoved := func(f probeSet) bool {
		return slices.ContainsFunc(first, func(moved probeSet) bool { return slices.Equal(f, moved) })
	}
	return append(first, slices.DeleteFunc(all, isMoved)...)
}
