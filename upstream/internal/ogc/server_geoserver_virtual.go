package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
)

// virtualService is one that GeoServer has for a workspace (/topp/wms) or a layer (/topp/states/gwc/…).
// It can have settings of its own, such as a watermark, so its tiles are kept apart and fetched from it.
type virtualService struct {
	// scope is "/workspace" or "/workspace/layer", and tail is the rest of the decoded path.
	scope, tail string
}

func (g *geoWebCache) virtualService(path string) (v virtualService, found bool) {
	below, found := strings.CutPrefix(path, g.mount+"/")
	if !found || !g.embedded || strings.HasPrefix(below, "gwc/") || !strings.Contains(below, "/") {
		return v, false
	}
	scope, service := splitMount("/" + below)
	if scope == "" || service != "/gwc/service/" && service != "/wms" && service != "/ows" {
		return v, false
	}
	return virtualService{scope, below[len(scope)-1:]}, true
}

// resolveVirtual reads a request as the service that has been discovered would, and then points the fetch back at the virtual one.
func (x *Index) resolveVirtual(v virtualService, q query.Query) Result {
	workspace, onlyLayer, _ := strings.Cut(v.scope[1:], "/")
	asked := readNamed(v.tail, q)
	names := strings.Split(asked.layers, ",")
	for i, name := range names {
		names[i] = workspace + ":" + strings.TrimPrefix(name, workspace+":")
	}
	listed := strings.Join(names, ",")
	l := x.byName[listed]
	// The scope is a layer's alone if that is a global group, or if the origin is itself a workspace.
	own := x.layerCalled(asked.layers)
	switch {
	case l == nil && onlyLayer == "" && own != nil && own == x.layerCalled(workspace):
		listed = own.Name
	case asked.layers == "":
		return Result{}
	case onlyLayer != "" && listed != workspace+":"+onlyLayer:
		return notCached(bypass.UnknownVariant, "the service of one layer is asked for another")
	case asked.style != "" && !q.Is("request", "GetMap") && !isGlobalStyle(l, asked.style, workspace):
		return notCached(bypass.UnknownVariant, "the style may be the workspace's own, which the global capabilities call otherwise")
	}
	found := x.resolveNamed(asked, listed, v.scope)
	found.Pyramid.addToVariant("in", v.scope)
	return found
}

// isGlobalStyle reports whether a style's name at a workspace's service surely means what it does in the global
// capabilities. A workspace's own styles lose their prefix there, and hide global ones of the same name. l may be nil.
func isGlobalStyle(l *Entry, style, workspace string) bool {
	return l != nil && slices.Contains(l.Styles, style) && !slices.Contains(l.Styles, workspace+":"+style)
}

// resolveOtherName reads a request to GeoWebCache that calls its layer otherwise than the capabilities do.
func (x *Index) resolveOtherName(tail string, q query.Query) Result {
	asked := readNamed(tail, q)
	l := x.layerCalled(asked.layers)
	if l == nil || l.Name == asked.layers {
		return Result{}
	}
	found := x.resolveNamed(asked, l.Name, "")
	found.Pyramid.Unadvertised = true
	found.Pyramid.addToVariant("called", asked.layers)
	return found
}

// namedRequest is a request to one of GeoServer's services, with the layers and the style that it names.
type namedRequest struct {
	// The decoded path below the service's scope is before + layers + after if that has the layer, and else only before.
	before, after string
	q             query.Query
	layers, style string
}

func readNamed(tail string, q query.Query) namedRequest {
	for _, prefix := range []string{"/gwc/service/wmts/rest/", "/gwc/service/tms/1.0.0/"} {
		rest, found := strings.CutPrefix(tail, prefix)
		if end := strings.IndexAny(rest, "/@"); found && end >= 0 {
			r := namedRequest{before: prefix, layers: rest[:end], after: rest[end:], q: q}
			if segments := strings.Split(rest, "/"); len(segments) == 6 {
				r.style = segments[1]
			}
			return r
		}
	}
	return namedRequest{before: tail, q: q, layers: cmp.Or(q.Get("layers"), q.Get("layer")), style: q.Get("style")}
}

// resolveNamed reads a request as if it had the listed names of its layers, and has it fetched below scope with the client's.
func (x *Index) resolveNamed(asked namedRequest, listed, scope string) Result {
	path, q := asked.before, asked.q
	switch {
	case asked.after != "":
		path += listed + asked.after
	case q.Has("layers"):
		q = q.With("layers", listed)
	default:
		q = q.With("layer", listed)
	}
	found := x.resolve(x.gwc.mount+path, q, true)
	if found.Verdict == NotTile || found.Verdict == UnknownLayer {
		return found
	}
	address, underMount := strings.CutPrefix(found.Pyramid.Address, x.gwc.rawMount+"/")
	if !underMount {
		return notCached(bypass.UnknownVariant, "the capabilities offer the layer outside GeoServer's path")
	}
	address = "/" + address
	if found.Protocol == GetMap { // at the client's choice of /wms and /ows
		_, rawQuery, _ := strings.Cut(address, "?")
		address = endpointKey(path) + "?" + rawQuery
	}
	// A short name such as wms could also stand earlier in the address.
	for _, lead := range []string{"&LAYERS=", "&LAYER=", "/wmts/rest/", "/tms/1.0.0/"} {
		address = strings.Replace(address, lead+percent.Encode(listed), lead+percent.Encode(asked.layers), 1)
	}
	found.Pyramid.Address = x.gwc.rawMount + percent.EncodeExcept(scope, "-._~/") + address
	return found
}
