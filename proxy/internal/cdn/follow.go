package cdn

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"foretile/cache"
	"foretile/tile"
	"foretile/upstream"
)

const (
	positionVersion = 1
	// maxSavedLayers keeps a position within the 1 MiB that it may have. Any more layers are purged whole at each start.
	maxSavedLayers = 32_000
)

// progress is how far one layer has been followed. It is also the stored form, which docs/formats/edits.md describes.
type progress struct {
	Layer prefix
	// Next is the version to ask for changes from.
	Next int64
	// Identity is from identityOf. If it changes, the CDN's tiles are outdated though the layer lists no change.
	Identity uint64
}

// A follower turns what happens to the layers into tags.
type follower struct {
	catalog *upstream.Catalog
	cache   *cache.Cache
	layers  map[prefix]progress
	// nextChange and catalogVersion are from before the last look. nextChange is nil until the first.
	nextChange     <-chan struct{}
	catalogVersion uint64
}

// resume takes up a position. After one that is missing or cannot be read, every layer counts as new.
func (f *follower) resume(position []byte) {
	f.layers = map[prefix]progress{}
	if len(position) == 0 || position[0] != positionVersion {
		return
	}
	saved := make([]progress, (len(position)-1)/binary.Size(progress{}))
	_, _ = binary.Decode(position[1:], binary.BigEndian, saved) // there is enough for that many
	for _, p := range saved {
		f.layers[p.Layer] = p
	}
}

func (f *follower) position() []byte {
	saved := make([]progress, 0, len(f.layers))
	for _, p := range f.layers {
		saved = append(saved, p)
	}
	position, _ := binary.Append([]byte{positionVersion}, binary.BigEndian, saved[:min(len(saved), maxSavedLayers)]) // its size is fixed
	return position
}

func (f *follower) isUpToDate() bool {
	select {
	case <-f.nextChange:
		return false
	default:
		return f.nextChange != nil && f.catalogVersion == f.catalog.Version()
	}
}

// collect adds the tags of all that has happened since it last ran, and reports whether anything has.
func (f *follower) collect(into batch) (changed bool) {
	if f.isUpToDate() {
		return false
	}
	f.nextChange, f.catalogVersion = f.cache.NextChange(), f.catalog.Version()
	complete, layers := f.catalog.Complete(), f.catalog.Layers()
	listed := make(map[prefix]bool, len(layers))
	for _, layer := range layers {
		name := prefixOf(layer.FullName())
		listed[name] = true
		if f.collectLayer(into, name, layer) {
			changed = true
		}
	}
	for name := range f.layers {
		if complete && !listed[name] {
			delete(f.layers, name)
			into.of(name).add(tag{kind: wholeLayer})
			changed = true
		}
	}
	return changed
}

func (f *follower) collectLayer(into batch, name prefix, layer *upstream.Layer) (changed bool) {
	before, known := f.layers[name]
	answer := f.cache.Changes(layer, before.Next)
	now := progress{name, answer.Next, identityOf(layer)}
	f.layers[name] = now
	if !known || before.Identity != now.Identity || slices.ContainsFunc(answer.Changes, isEverything) {
		into.of(name).add(tag{kind: wholeLayer})
		if scope, _ := f.catalog.ScopeOf(layer.FullName()); scope.Site() != nil {
			into.of(assetsOf(scope)).add(tag{kind: assets})
		}
		return true
	}
	onlyMercator := !slices.ContainsFunc(layer.Grids, func(grid *tile.Grid) bool { return !isRegular(grid) })
	for i := range answer.Changes {
		into.of(name).addChange(&answer.Changes[i], onlyMercator)
	}
	return len(answer.Changes) > 0
}

func isEverything(change cache.Change) bool {
	return tile.Box(change.BBox) == tile.World && change.MinZoom == 0 && change.MaxZoom >= tile.MaxZoom
}

// identityOf changes with a group's members, and when the layer or a member gains or loses auth.
// It leaves out the URL and the archive, since package replacedlayers lists a new one as a change.
func identityOf(layer *upstream.Layer) uint64 {
	text := fmt.Appendf(nil, "%t", layer.Settings.Auth != nil)
	for _, part := range layer.Default.Parts {
		text = fmt.Appendf(text, " %q %t", part.Layer, part.Auth != nil)
	}
	return xxhash.Sum64(text)
}
