package ogc

import (
	"slices"
	"strings"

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

// resolveVirtual reads a request as the global service would, which is the one that has been discovered,
// and then points the fetch back at the virtual one.
func (x *Index) resolveVirtual(v virtualService, q query.Query) Request {
	workspace, onlyLayer, _ := strings.Cut(v.scope[1:], "/")
	tail, style := v.tail, q.Get("style")+strings.Trim(q.Get("styles"), ",")
	// written is the client's list of layers, and qualified is that with the workspace before each.
	var written, qualified string
	qualify := func(list string) string {
		names := strings.Split(list, ",")
		for i, name := range names {
			names[i] = workspace + ":" + strings.TrimPrefix(name, workspace+":")
		}
		written, qualified = list, strings.Join(names, ",")
		return qualified
	}
	for _, key := range []string{"layer", "layers"} {
		if q.Has(key) {
			q = q.With(key, qualify(q.Get(key)))
		}
	}
	for _, prefix := range []string{"/gwc/service/wmts/rest/", "/gwc/service/tms/1.0.0/"} {
		if rest, found := strings.CutPrefix(tail, prefix); found && strings.ContainsAny(rest, "/@") {
			end := strings.IndexAny(rest, "/@")
			if segments := strings.Split(rest, "/"); len(segments) == 6 {
				style = segments[1]
			}
			tail = prefix + qualify(rest[:end]) + rest[end:]
		}
	}
	if onlyLayer != "" && qualified != workspace+":"+onlyLayer {
		return Request{}
	}
	// A workspace's own styles lose their prefix too, and hide global ones of the same name.
	if l := x.byName[qualified]; style != "" && (l == nil || !slices.Contains(l.Styles, style) || slices.Contains(l.Styles, workspace+":"+style)) {
		return Request{}
	}
	found := x.resolve(x.gwc.mount+tail, q, true)
	if found.Verdict == NotTile || found.Verdict == UnknownLayer {
		return found
	}
	p := &found.Pyramid
	address, underMount := strings.CutPrefix(p.Address, x.gwc.rawMount+"/")
	if !underMount {
		return Request{}
	}
	address = "/" + address
	if found.Protocol == GetMap { // at the client's choice of /wms and /ows
		_, rawQuery, _ := strings.Cut(address, "?")
		address = endpointKey(tail) + "?" + rawQuery
	}
	address = strings.Replace(address, percent.Encode(qualified), percent.Encode(written), 1)
	p.Address = x.gwc.rawMount + percent.EncodeExcept(v.scope, "-._~/") + address
	p.setApart("in", v.scope)
	return found
}
