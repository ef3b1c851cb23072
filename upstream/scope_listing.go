package upstream

import (
	"maps"
	"slices"
	"strings"

	"foretile/config"
	"foretile/upstream/internal/archive"
)

// listing is a scope's layers under one config and one discovery.
type listing struct {
	// version is unique among all the listings of a catalog.
	version    uint64
	config     *config.Config
	guardsSite bool
	configured []*Layer
	discovered *discovered
	origins    map[string]*Scope // the root's alone

	// archives and their layers are by the layers' names.
	archives      map[string]*archive.Archive
	archiveLayers map[string]*Layer

	// byName has the scope's own layers, and sorted also those of its origins.
	byName    map[string]*Layer
	sorted    []*Layer
	byDefault *Layer

	// mounted has a named origin's layers as the root lists them, and mountedByName finds those by their own names.
	mounted       []*Layer
	mountedByName map[string]*Layer
}

func emptyListing(cfg *config.Config) *listing {
	return &listing{config: cfg, discovered: &discovered{}}
}

// update replaces the listing with a changed copy. Requests use the old one until it is done.
func (s *Scope) update(change func(*listing)) {
	c := s.catalog
	c.listingMu.Lock()
	defer c.listingMu.Unlock()
	s.replaceListing(change)
	if c.Named(s.name) == s {
		c.replaceListing(func(*listing) {})
	}
	c.variants.Clear() // or each old source would keep all of its listing in memory
}

// replaceListing needs Catalog.listingMu.
func (s *Scope) replaceListing(change func(*listing)) {
	s.catalog.versions++
	next := *s.current.Load()
	next.version = s.catalog.versions
	change(&next)
	next.indexOwnLayers()
	if s.name == "" {
		next.addOriginsLayers()
	} else {
		next.mount(s.name)
	}
	s.current.Store(&next)
}

func (l *listing) indexOwnLayers() {
	l.byName = make(map[string]*Layer, len(l.byName))
	for _, layer := range slices.Concat(l.discovered.layers, l.configured) { // a configured layer hides a discovered namesake
		l.byName[layer.Name] = layer
	}
	maps.Copy(l.byName, l.archiveLayers)
	l.sorted = slices.SortedFunc(maps.Values(l.byName), func(a, b *Layer) int { return strings.Compare(a.Name, b.Name) })
	l.byDefault = l.byName["default"]
	if len(l.sorted) == 1 {
		l.byDefault = l.sorted[0]
	}
}

// mount makes the copies of a named origin's layers that the root scope lists, as ORIGIN/LAYER.
func (l *listing) mount(origin string) {
	l.mounted, l.mountedByName = nil, make(map[string]*Layer, len(l.sorted))
	for _, layer := range l.sorted {
		mounted := *layer
		mounted.Name, mounted.mount = layer.FullName(), origin+"/"
		mounted.inGuardedSite = l.guardsSite
		l.mounted = append(l.mounted, &mounted)
		l.mountedByName[layer.Name] = &mounted
	}
}

// addOriginsLayers merges lists that are sorted already, since it runs at each change of any origin.
// An origin's layer hides a namesake of the root's.
func (l *listing) addOriginsLayers() {
	own, size := l.sorted, len(l.sorted)
	var lists [][]*Layer
	for _, origin := range l.origins {
		if mounted := origin.current.Load().mounted; len(mounted) > 0 {
			lists, size = append(lists, mounted), size+len(mounted)
		}
	}
	slices.SortFunc(lists, func(a, b []*Layer) int { return strings.Compare(a[0].Name, b[0].Name) })
	all := make([]*Layer, 0, size)
	for _, list := range lists {
		for _, layer := range list {
			for ; len(own) > 0 && own[0].Name <= layer.Name; own = own[1:] {
				if own[0].Name != layer.Name {
					all = append(all, own[0])
				}
			}
			all = append(all, layer)
		}
	}
	l.sorted = append(all, own...)
}

// layer returns the named layer, or nil.
func (l *listing) layer(name string) *Layer {
	if len(l.origins) == 0 {
		return l.byName[name]
	}
	originName, ownName, _ := strings.Cut(name, "/")
	if origin := l.origins[originName]; origin != nil {
		if layer := origin.current.Load().mountedByName[ownName]; layer != nil {
			return layer
		}
	}
	return l.byName[name]
}
