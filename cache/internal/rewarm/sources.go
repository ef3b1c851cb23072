package rewarm

import (
	"iter"
	"reflect"
	"sync/atomic"
	"weak"

	"github.com/puzpuzpuz/xsync/v4"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream"
)

// pruneEvery is how many sources are noted between removals of those that are gone.
const pruneEvery = 1024

// sources finds the source of a key. It has each layer's default one, and the variants that have been in use.
// It keeps none alive, so the catalog's bound on variants is its own.
type sources struct {
	catalog atomic.Pointer[upstream.Catalog]
	noted   *xsync.Map[tile.SetID, note]
	notes   atomic.Uint64
}

type note struct {
	source weak.Pointer[upstream.Source]
	layer  layerState
}

type source struct {
	*upstream.Source
	layer layerState // as it was when the source was in use
}

// layerState changes when a layer comes to show another map, or gets other settings.
type layerState struct {
	defaultID tile.SetID
	settings  *config.LayerSettings
}

func stateOf(layer *upstream.Layer) layerState { return layerState{layer.Default.ID, layer.Settings} }

func newSources() *sources { return &sources{noted: xsync.NewMap[tile.SetID, note]()} }

func (s *sources) note(src *upstream.Source) {
	catalog := s.catalog.Load()
	if old, _ := s.noted.Load(src.ID); catalog == nil || old.source.Value() == src {
		return
	}
	layer := catalog.Layer(src.Layer)
	if layer == nil {
		return
	}
	s.noted.Store(src.ID, note{weak.Make(src), stateOf(layer)})
	if s.notes.Add(1)%pruneEvery == 0 {
		s.noted.DeleteMatching(func(_ tile.SetID, n note) (remove, stop bool) { return n.source.Value() == nil, false })
	}
}

// all yields the default sources first. An ID may come again.
func (s *sources) all() iter.Seq[source] {
	return func(yield func(source) bool) {
		for _, layer := range s.catalog.Load().Layers() {
			if !yield(source{layer.Default, stateOf(layer)}) {
				return
			}
		}
		s.noted.Range(func(_ tile.SetID, n note) bool {
			src := n.source.Value()
			return src == nil || yield(source{src, n.layer})
		})
	}
}

// isCurrent reports that no reload or discovery has since removed a source's layer, or changed its map or its settings.
func (s *sources) isCurrent(src source) bool {
	layer := s.catalog.Load().Layer(src.Layer)
	return layer != nil && reflect.DeepEqual(stateOf(layer), src.layer)
}
