package originwrites

import (
	"net/url"
	"slices"
	"strings"

	"foretile/cache"
	"foretile/internal/query"
	"foretile/upstream"
)

// A configuredLayer has a url of its own that leads to the site.
type configuredLayer struct {
	*upstream.Layer
	// names are the words of its URL that may name one of the site's layers, without a workspace.
	names []string
}

// configuredAt returns the layers whose url is below an origin's.
func configuredAt(origin string, layers []*upstream.Layer) (found []configuredLayer) {
	base, err := url.Parse(origin)
	if err != nil {
		return nil
	}
	basePath := strings.TrimSuffix(base.Path, "/") + "/"
	for _, layer := range layers {
		if layer.Settings.URL == "" {
			continue
		}
		at, err := url.Parse(layer.Settings.URL)
		if err == nil && strings.EqualFold(at.Host, base.Host) && strings.HasPrefix(at.Path+"/", basePath) {
			found = append(found, configuredLayer{layer, namesIn(at)})
		}
	}
	return found
}

// namesIn reads the URLs of WMS, of WMTS and of TMS, where GeoWebCache writes layer@gridset@format.
func namesIn(at *url.URL) (names []string) {
	params := query.Parse(at.RawQuery)
	words := slices.Concat(
		strings.Split(params.Get("layers"), ","),
		[]string{params.Get("layer")},
		strings.FieldsFunc(at.Path, func(c rune) bool { return c == '/' || c == '@' }))
	for _, word := range words {
		if word != "" {
			names = append(names, localName(word))
		}
	}
	return names
}

// addConfigured adds edits to the configured layers that draw one of the changed layers, or a group that may hold one.
// requested is the name that the write used, which counts too, since the capabilities need not list a layer.
func (s *site) addConfigured(b batch, requested string, changed []*upstream.Layer, edits []cache.Edit) {
	if len(s.configured) == 0 {
		return
	}
	names := map[string]bool{localName(requested): true}
	for _, layer := range slices.Concat(changed, s.groupsOf(changed)) {
		names[localName(layer.Name)] = true
	}
	for _, layer := range s.configured {
		if slices.ContainsFunc(layer.names, func(name string) bool { return names[name] }) {
			b.add(paddedPurgeOf(layer.Layer, edits))
		}
	}
}

// groupsOf returns the groups that list one of some layers, and those that hide their members.
func (s *site) groupsOf(members []*upstream.Layer) []*upstream.Layer {
	isMember := map[string]bool{}
	for _, layer := range members {
		isMember[layer.FullName()] = true
	}
	return s.filter(func(group *upstream.Layer) bool {
		return s.management.HidesMembers(group.Name) ||
			slices.ContainsFunc(group.Default.Parts, func(part upstream.Part) bool { return isMember[part.Layer] })
	})
}

// withConfigured returns some discovered layers and all the configured ones.
func (s *site) withConfigured(discovered []*upstream.Layer) []*upstream.Layer {
	all := slices.Clone(discovered)
	for _, layer := range s.configured {
		all = append(all, layer.Layer)
	}
	return all
}
