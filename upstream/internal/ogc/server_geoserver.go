package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// geoWebCache is what follows from finding GeoWebCache's WMTS: it has further
// services at fixed paths, whose documents are too many to read.
type geoWebCache struct {
	// services is a decoded path that ends in "/service/".
	services string
	// mount is GeoServer's path, if embedded, and rawMount is that still escaped.
	mount, rawMount string
	embedded        bool
	// byLocalName finds a layer by its name without its workspace. It has nil for a name that several have.
	byLocalName map[string]*Entry
}

// gwcExtensions are GeoWebCache's names for formats in TMS paths.
var gwcExtensions = map[string]string{
	"image/png": "png", "image/png8": "png8", "image/jpeg": "jpeg", "image/gif": "gif", "image/vnd.jpeg-png": "jpeg-png",
	string(tile.Vector): "pbf", "application/x-protobuf;type=mapbox-vector": "pbf", "application/json;type=geojson": "geojson",
}

// isGeoWebCache reports whether the document is the WMTS capabilities of GeoServer or GeoWebCache.
func (d *Document) isGeoWebCache() bool {
	return d.Kind == WMTS && strings.Contains(d.path+"/", "/service/wmts/")
}

func (x *Index) addGeoWebCache(documents []*Document) {
	at := slices.IndexFunc(documents, (*Document).isGeoWebCache)
	if at < 0 {
		return
	}
	rawRoot, _, _ := strings.Cut(documents[at].path+"/", "/service/wmts/")
	rawServices := rawRoot + "/service/"
	x.gwc = &geoWebCache{services: percent.Decode(rawServices)}
	rawMount, embedded := strings.CutSuffix(rawRoot, "/gwc")
	x.gwc.mount, x.gwc.rawMount, x.gwc.embedded = percent.Decode(rawMount), rawMount, embedded
	if x.hasBase {
		x.getMap[x.gwc.services+"wms"] = &getMapEndpoint{kvpEndpoint: kvpEndpoint{path: rawServices + "wms"}, renderer: "gwc", version: "1.1.1"}
	}
	if x.hasBase && embedded {
		wms := cmp.Or(x.wms, &getMapEndpoint{kvpEndpoint: kvpEndpoint{path: rawMount + "/wms"}, renderer: "wms", version: "1.1.1"})
		x.getMap[x.gwc.mount+"/wms"], x.getMap[x.gwc.mount+"/ows"] = wms, wms
	}
	x.noteOtherNames()
	for _, l := range x.Layers {
		if len(l.Links) == 0 || l.Links[0].kvp == nil {
			continue
		}
		for _, format := range l.Formats {
			l.addGWCRoutes(rawServices, format)
		}
	}
}

func (l *Entry) addGWCRoutes(services, format string) {
	const position = "/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"
	rest := services + "wmts/rest/" + percent.Encode(l.Name)
	l.addRoute(route{format: format, wmts: true}, rest+"/{Style}"+position, "format="+percent.Encode(format))
	l.addRoute(route{format: format, wmts: true}, rest+position, "format="+percent.Encode(format))
	if extension := gwcExtensions[format]; extension != "" {
		tms := services + "tms/1.0.0/" + percent.Encode(l.Name) + "@{TileMatrixSet}@" + extension + "/{TileMatrix}/{TileCol}/{TileRow}." + extension
		l.addRoute(route{format: format, byPosition: true}, tms, "flipY=true")
		l.addRoute(route{format: format, byPosition: true, fromBottom: true}, tms, "")
	}
}

// resolveGeoServer is resolve with GeoServer's and GeoWebCache's further spellings. Both read
// a parameter that is repeated with one value as if it were given once.
func (x *Index) resolveGeoServer(path string, q query.Query) Result {
	if q.Is("flipy", "true") {
		q = q.With("flipY", "true")
	}
	if v, found := x.gwc.virtualService(path); found {
		return x.resolveVirtual(v, q)
	}
	if path == x.gwc.services+"gmaps" {
		return x.resolveGoogleMaps(q)
	}
	found := x.resolve(path, q, false)
	if tail, inside := strings.CutPrefix(path, x.gwc.mount); inside && found.Verdict != Found {
		if renamed := x.resolveOtherName(tail, q); renamed.Verdict == Found {
			return renamed
		}
	}
	return found
}

func (x *Index) resolveGoogleMaps(q query.Query) Result {
	l := x.byName[q.Get("layers")]
	if l == nil {
		return unlistedLayer(q.Get("layers"))
	}
	format := cmp.Or(q.Get("format"), "image/png")
	switch {
	case q.Has("cached", "metatiled"):
		return Result{}
	case !slices.Contains(l.Formats, format):
		return notCachedFor(bypass.UnknownVariant, "format")
	}
	return l.locate(address{
		set: "EPSG:900913", level: q.Get("zoom"), col: q.Get("x"), row: q.Get("y"), byPosition: true,
		format: format, params: q.Without("layers", "format", "zoom", "x", "y"),
	})
}
