package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// geoWebCache is what follows from finding GeoWebCache's WMTS: it has further
// services at fixed paths, whose documents are too many to read.
type geoWebCache struct {
	// services is a decoded path that ends in "/service/".
	services string
	// mount is GeoServer's path, if embedded.
	mount    string
	embedded bool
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
	x.gwc.mount, x.gwc.embedded = percent.Decode(rawMount), embedded
	if x.hasBase {
		x.getMap[x.gwc.services+"wms"] = &getMapEndpoint{kvpEndpoint{path: rawServices + "wms"}, "gwc", "1.1.1"}
	}
	if x.hasBase && embedded {
		wms := cmp.Or(x.wms, &getMapEndpoint{kvpEndpoint{path: rawMount + "/wms"}, "wms", "1.1.1"})
		x.getMap[x.gwc.mount+"/wms"], x.getMap[x.gwc.mount+"/ows"] = wms, wms
	}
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

// addRoute leaves out a route that a layer's name would make unsafe.
func (l *Entry) addRoute(r route, path, rawQuery string) {
	var err error
	if r.template, err = parseTemplate(path, rawQuery); err == nil {
		l.routes = append(slices.Clip(l.routes), &r)
	}
}

// globalSpelling turns a request to one of GeoServer's virtual services (/workspace/wms,
// /workspace/layer/gwc/…) into the same request to the global one. It reports false
// where a name in it might mean something else there.
func (x *Index) globalSpelling(path string, q query.Query) (string, query.Query, bool) {
	if q.Is("flipy", "true") {
		q = q.With("flipY", "true")
	}
	below, found := strings.CutPrefix(path, x.gwc.mount+"/")
	if !found || !x.gwc.embedded || strings.HasPrefix(below, "gwc/") || !strings.Contains(below, "/") {
		return path, q, true
	}
	scope, service := splitMount("/" + below)
	if scope == "" || service != "/gwc/service/" && service != "/wms" && service != "/ows" {
		return path, q, true
	}
	workspace, only, _ := strings.Cut(scope[1:], "/")
	ok := true
	qualify := func(name string) string {
		name = strings.TrimPrefix(name, workspace+":")
		ok = ok && (only == "" || name == only)
		return workspace + ":" + name
	}
	tail, style := below[len(scope)-1:], q.Get("style")+strings.Trim(q.Get("styles"), ",")
	var named string
	for _, key := range []string{"layer", "layers"} {
		if q.Has(key) {
			names := strings.Split(q.Get(key), ",")
			for i, name := range names {
				names[i] = qualify(name)
			}
			named = strings.Join(names, ",")
			q = q.With(key, named)
		}
	}
	for _, prefix := range []string{"/gwc/service/wmts/rest/", "/gwc/service/tms/1.0.0/"} {
		if rest, found := strings.CutPrefix(tail, prefix); found && strings.ContainsAny(rest, "/@") {
			end := strings.IndexAny(rest, "/@")
			named = qualify(rest[:end])
			if segments := strings.Split(rest, "/"); len(segments) == 6 {
				style = segments[1]
			}
			tail = prefix + named + rest[end:]
		}
	}
	// A workspace's own styles lose their prefix too, and hide global ones of the same name.
	if l := x.byName[named]; style != "" && (l == nil || !slices.Contains(l.Styles, style) || slices.Contains(l.Styles, workspace+":"+style)) {
		ok = false
	}
	return x.gwc.mount + tail, q, ok
}

func (x *Index) resolveGoogleMaps(q query.Query) Request {
	l := x.byName[q.Get("layers")]
	if l == nil {
		return Request{Verdict: UnknownLayer}
	}
	format := cmp.Or(q.Get("format"), "image/png")
	if !slices.Contains(l.Formats, format) || q.Has("cached", "metatiled") {
		return Request{}
	}
	return l.locate(address{
		set: "EPSG:900913", level: q.Get("zoom"), col: q.Get("x"), row: q.Get("y"), byPosition: true,
		format: format, params: q.Without("layers", "format", "zoom", "x", "y"),
	})
}
