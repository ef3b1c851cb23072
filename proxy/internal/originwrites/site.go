package originwrites

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"foretile/cache"
	"foretile/upstream"
)

// site finds the layers that one write names.
type site struct {
	*Purger
	scope      *upstream.Scope
	management upstream.Management
	// layers are the discovered ones.
	layers     []*upstream.Layer
	configured []configuredLayer
	// workspace is the one whose own service, such as /geoserver/topp/wfs, the request went to, if any.
	workspace string
	// awaited says that discovery has had its chance to find a new layer.
	awaited bool
}

func (x *exchange) siteOf(r *http.Request) *site {
	s := &site{Purger: x.Purger, scope: x.scope, configured: configuredAt(x.scope.Config().Origin, x.catalog.Layers())}
	s.load()
	if mount, isGeoServer := strings.CutSuffix(s.management.CatalogPath, "rest/"); isGeoServer {
		if first, _, hasMore := strings.Cut(strings.TrimPrefix(servletPath(r), mount), "/"); hasMore {
			s.workspace = first
		}
	}
	return s
}

// isGeoServer reports whether the origin has GeoServer's REST API.
func (s *site) isGeoServer() bool { return s.management.CatalogPath != "" }

func (s *site) load() {
	s.management = s.scope.Site().Management()
	s.layers = s.scope.Site().Layers()
}

func (s *site) filter(keep func(*upstream.Layer) bool) (kept []*upstream.Layer) {
	for _, layer := range s.layers {
		if keep(layer) {
			kept = append(kept, layer)
		}
	}
	return kept
}

// find tries the tests in order, and returns the layers that match the first one that has any match. If none has, it waits
// briefly for discovery and tries again: another proxy may have tiles of a layer that is new to this one.
func (s *site) find(name string, tests ...func(*upstream.Layer) bool) []*upstream.Layer {
	for _, test := range tests {
		if found := s.filter(test); len(found) > 0 {
			return found
		}
	}
	if s.awaited {
		return nil
	}
	s.awaited = true
	s.catalog.AwaitLayer(context.Background(), strings.TrimPrefix(s.scope.Mount()+"/", "/")+name)
	s.load()
	return s.find(name, tests...)
}

// layersNamed finds a layer by GeoServer's name for it. A name with no workspace stands for that name in any.
func (s *site) layersNamed(name string) []*upstream.Layer {
	return s.find(name,
		func(l *upstream.Layer) bool { return l.Name == name },
		func(l *upstream.Layer) bool { return localName(l.Name) == name })
}

// layersOfType finds the layers that may draw a feature type, such as topp:roads. The client chooses the prefix, which stands for
// an XML namespace that no capabilities give us. So unless the prefix is also a workspace's name, roads in every workspace is taken.
func (s *site) layersOfType(typeName string) []*upstream.Layer {
	local := localName(typeName)
	return s.find(typeName,
		func(l *upstream.Layer) bool { return l.Name == s.workspace+":"+local },
		func(l *upstream.Layer) bool { return l.Name == typeName && local != typeName },
		func(l *upstream.Layer) bool {
			// A QGIS project can name its WMS layers by their ids. Their own names are then only in their titles.
			matchesTitle := !s.isGeoServer() && isQGISType(local, l.Title)
			return localName(l.Name) == local || isQGISType(local, l.Name) || matchesTitle
		})
}

// localName removes the workspace or prefix from a name such as topp:roads.
func localName(name string) string { return name[strings.IndexByte(name, ':')+1:] }

var qgisTypeName = strings.NewReplacer(" ", "_", ":", "-")

// isQGISType reports whether QGIS Server's WFS has that name for a layer.
func isQGISType(typeName, layer string) bool { return qgisTypeName.Replace(layer) == typeName }

// addEdits adds the purges for edits to some layers. A group that lists one of them is purged by the cache itself.
// A group whose members are not listed may have one of them too, so the origin is asked to confirm its tiles there.
func (s *site) addEdits(b batch, layers []*upstream.Layer, edits []cache.Edit) {
	padding := 0
	for _, layer := range layers {
		p := paddedPurgeOf(layer, edits)
		padding = max(padding, p.Padding)
		b.add(p)
	}
	for _, group := range s.layers {
		if s.management.HidesMembers(group.Name) && !slices.Contains(layers, group) {
			p := paddedPurgeOf(group, edits)
			p.Padding = max(padding, p.Padding)
			p.Verify = true
			b.add(p)
		}
	}
}
