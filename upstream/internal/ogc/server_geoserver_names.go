package ogc

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// OtherName returns what else a layer is called if the origin is the service of one GeoServer
// workspace, such as /geoserver/topp: topp:states for states, and the reverse. Otherwise it returns "".
func (x *Index) OtherName(name string) string {
	mount, _ := splitMount(x.base)
	mount = cmp.Or(mount, x.base)
	prefix, local, hasPrefix := strings.Cut(name, ":")
	if !hasPrefix {
		local = name
	}
	workspace := path.Base(mount)
	if parent := path.Base(path.Dir(mount)); workspace == local && mayBeWorkspace(parent) { // the service of one layer
		workspace = parent
	}
	switch {
	case !mayBeWorkspace(workspace), x.gwc == nil && x.wms == nil:
		return ""
	case !hasPrefix:
		return workspace + ":" + name
	case prefix == workspace:
		return local
	}
	return ""
}

func mayBeWorkspace(segment string) bool {
	return strings.Trim(segment, "/.") != "" && !strings.Contains(strings.ToLower(segment), "geoserver")
}

// layerCalled returns the layer that has a name or that OtherName, or nil.
func (x *Index) layerCalled(name string) *Entry {
	if l := x.byName[name]; l != nil {
		return l
	}
	return x.byName[x.OtherName(name)]
}

// noteOtherNames prepares for the names by which GeoServer knows a layer besides the listed one.
func (x *Index) noteOtherNames() {
	x.gwc.byLocalName = map[string]*Entry{}
	for _, l := range x.Layers {
		// Where one document lists it with its workspace and another without, each name has the other's auth and purges.
		if other := x.byName[x.OtherName(l.Name)]; other != nil {
			l.Members = append(slices.Clip(l.Members), other.Name)
		}
		if _, local, hasPrefix := strings.Cut(l.Name, ":"); hasPrefix && x.gwc.embedded {
			if _, isShared := x.gwc.byLocalName[local]; isShared {
				x.gwc.byLocalName[local] = nil
			} else {
				x.gwc.byLocalName[local] = l
			}
		}
	}
}
