package originwrites

import (
	"io"
	"regexp"
	"slices"
	"strings"

	"foretile/upstream"
)

// A catalogWrite is a write to GeoServer's REST API. With both fields empty, it may change every layer.
type catalogWrite struct {
	workspace string
	layer     string // or group, without the workspace if that is set
}

// formatSuffix is how a request may name its format at the end of its path.
var formatSuffix = regexp.MustCompile(`\.(xml|json|html|sld|zip)$`)

// readCatalogWrite returns nil for a path below /rest/ that changes no map, such as that of a new style or layer.
func readCatalogWrite(rest string) write {
	parts := strings.Split(formatSuffix.ReplaceAllString(rest, ""), "/")
	w := new(catalogWrite)
	if parts[0] == "workspaces" && len(parts) > 1 {
		w.workspace, parts = parts[1], parts[2:]
	}
	if w.workspace == "default" { // an alias for a workspace whose name we do not know
		if len(parts) == 0 { // the request only chooses the default workspace
			return nil
		}
		w.workspace = ""
	}
	if len(parts) > 2 && strings.HasSuffix(parts[0], "stores") && isLayerCollection(parts[2]) {
		parts = parts[2:]
	}
	switch {
	case len(parts) == 0: // the workspace itself
	case parts[0] == "reload", parts[0] == "reset":
	case len(parts) == 1: // a collection
		return nil
	case isLayerCollection(parts[0]):
		w.layer = parts[1]
	case parts[0] == "styles", strings.HasSuffix(parts[0], "stores"):
	case parts[0] == "services" && parts[1] == "wms":
		if len(parts) > 3 && parts[2] == "workspaces" {
			w.workspace = parts[3]
		}
	case parts[0] == "resource" && slices.Contains(parts, "styles"):
	default:
		return nil
	}
	return w
}

func isLayerCollection(name string) bool {
	return slices.Contains([]string{"layers", "layergroups", "featuretypes", "coverages", "wmslayers", "wmtslayers"}, name)
}

func (*catalogWrite) accepted(answer io.Reader) bool { return restAccepted(answer, false) }

// purges cannot tell which layers a store has, or which use a style: a client may ask for any layer in any style.
func (w *catalogWrite) purges(s *site) batch {
	b := batch{}
	if w.layer == "" {
		s.addEdits(b, s.withConfigured(s.filter(w.mayChange)), everywhere)
		return b
	}
	name := w.layer
	if w.workspace != "" {
		name = w.workspace + ":" + localName(w.layer)
	}
	layers := s.layersNamed(name)
	s.addEdits(b, layers, everywhere)
	s.addConfigured(b, name, layers, everywhere)
	return b
}

// mayChange is for a write that names no layer. A name with no workspace is a group's, which may draw on any.
func (w *catalogWrite) mayChange(layer *upstream.Layer) bool {
	workspace, _, hasWorkspace := strings.Cut(layer.Name, ":")
	return w.workspace == "" || !hasWorkspace || workspace == w.workspace
}
