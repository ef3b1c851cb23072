package originwrites

import (
	"slices"

	"foretile/cache"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// maxEdits bounds the places that a batch has for one layer. Past it, the batch has the whole layer.
const maxEdits = 8192

// everywhere is the edit of a whole layer.
var everywhere = []cache.Edit{{}}

// A purge is of one layer.
type purge struct {
	cache.Edits
	grids []*tile.Grid
}

func purgeOf(layer *upstream.Layer, edits []cache.Edit) purge {
	return purge{cache.Edits{Layer: layer.FullName(), Edits: edits}, layer.Grids}
}

// paddedPurgeOf is for edits to features, whose symbols reach beyond them.
func paddedPurgeOf(layer *upstream.Layer, edits []cache.Edit) purge {
	p := purgeOf(layer, edits)
	p.Padding = layer.Settings.EditPaddingOrDefault()
	return p
}

// A batch has at most one purge of each kind (hard, soft or verifying) for a layer, so the number of layers bounds its size.
type batch map[batchKey]purge

type batchKey struct {
	layer        string
	soft, verify bool
}

// add joins a purge with any of the same kind that the batch has for its layer.
func (b batch) add(p purge) {
	key := batchKey{p.Layer, p.Soft, p.Verify}
	edits := p.Edits.Edits
	if old, found := b[key]; found {
		edits = slices.Concat(old.Edits.Edits, edits)
		p.Padding = max(old.Padding, p.Padding)
		p.Zoom = joinZooms(old.Zoom, p.Zoom)
	}
	if len(edits) > maxEdits || slices.Contains(edits, cache.Edit{}) {
		edits = everywhere
	}
	p.Edits.Edits = edits
	b[key] = p
}

func (b batch) addAll(other batch) {
	for _, p := range other {
		b.add(p)
	}
}

// softened returns the same purges as soft ones.
func (b batch) softened() batch {
	soft := batch{}
	for _, p := range b {
		p.Soft, p.Verify = true, false
		soft.add(p)
	}
	return soft
}

// joinZooms returns the levels that hold both ranges, where nil is every level.
func joinZooms(a, b *area.Zoom) *area.Zoom {
	if a == nil || b == nil {
		return nil
	}
	return &area.Zoom{Min: min(a.Min, b.Min), Max: max(a.Max, b.Max)}
}

// editAt returns the edit of a box in a coordinate system, easting first. An unknown system gives an edit that may be anywhere.
func editAt(crs tile.CRS, box tile.Box) cache.Edit {
	if crs == "" {
		return cache.Edit{}
	}
	edit := cache.Edit{CRS: crs, NativeBox: box}
	// The datums of these systems are within about two metres of WGS 84.
	if crs.InDegrees() && box.West >= -180 && box.East <= 180 && box.South >= -90 && box.North <= 90 {
		edit.Box = &box
	}
	return edit
}
