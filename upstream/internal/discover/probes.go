package discover

import (
	"path"
	"slices"
	"strings"

	"foretile/upstream/internal/ogc"
)

// probe is a place where a document may be.
type probe struct{ path, query string }

func (p probe) String() string {
	if p.query == "" {
		return p.path
	}
	return p.path + "?" + p.query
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
	all := []family{
		asGiven,
		{{origin.Path, askWMTS}, {origin.Path, askWMS}},
		mapProxyAt(base), // before GeoServer, since it answers at /wms too
		geoServerAt(base),
		{{base + "/service/wmts", askWMTS}},               // GeoWebCache on its own
		{{base + "/WMTS/1.0.0/WMTSCapabilities.xml", ""}}, // ArcGIS
		{{base + "/wmts", askWMTS}},                       // MapCache
		{{base + "/1.0.0/WMTSCapabilities.xml", ""}},
		{{base + "/WMTSCapabilities.xml", ""}},
		{{base + "/catalog", ""}},         // Martin
		{{base + "/index.json", ""}},      // TileServer GL
		{{base + "/tile-layer.json", ""}}, // mod_tile
	}
	switch {
	case strings.Contains(strings.ToLower(path.Base(base)), "geoserver"):
		return slices.Insert(slices.Delete(all, 3, 4), 0, geoServerAt(base))
	case base == "":
		return append(all, geoServerAt("/geoserver"), mapProxyAt("/mapproxy"))
	}
	return all
}
