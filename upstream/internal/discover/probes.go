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

// family is where one kind of server keeps its documents.
type family []probe

const (
	askWMTS = "SERVICE=WMTS&REQUEST=GetCapabilities&VERSION=1.0.0"
	askWMS  = "SERVICE=WMS&REQUEST=GetCapabilities"
)

// families lists what to try, in order. The first family that gives any document is the origin's.
func families(origin *ogc.Origin) []family {
	asGiven := family{{origin.Path, origin.Operation}}
	if origin.NamesDocument() {
		return []family{asGiven}
	}
	base := origin.Base()
	geoServerAt := func(mount string) family {
		return family{{mount + "/gwc/service/wmts", askWMTS}, {mount + "/wms", askWMS}}
	}
	mapProxyAt := func(mount string) family {
		return family{{mount + "/service", askWMTS}, {mount + "/wmts/1.0.0/WMTSCapabilities.xml", ""}, {mount + "/tms/1.0.0/", ""}, {mount + "/service", askWMS}}
	}
	arcGISWMTS, arcGISService := family{{base + "/WMTS/1.0.0/WMTSCapabilities.xml", ""}}, family{{base, ogc.AskArcGIS}}
	all := []family{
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
		family{{base + "/capabilities", ""}},        // tegola
		family{{base + "/layer.json", ""}},          // Cesium terrain
		family{{base + "/tilemapresource.xml", ""}}, // gdal2tiles
	)
}

// tryFirst moves or adds families to the front.
func tryFirst(all []family, first ...family) []family {
	isMoved := func(f family) bool {
		return slices.ContainsFunc(first, func(moved family) bool { return slices.Equal(f, moved) })
	}
	return append(first, slices.DeleteFunc(all, isMoved)...)
}
