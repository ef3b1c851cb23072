package evict

import (
	"slices"
	"unsafe"
)

// Slot returns the element for a handle, growing the slice to hold it.
func Slot[T any](s *[]T, h Handle) *T {
	if missing := int(h) + 1 - len(*s); missing > 0 {
		*s = append(*s, make([]T, missing)...)
	}
	return &(*s)[h]
}

// sizeOf is the memory behind a slice.
func sizeOf[T any](s []T) int64 {
	var element T
	return int64(cap(s)) * int64(unsafe.Sizeof(element))
}

// dense keeps a value for each resident tile with no gaps, so that tiles can be
// drawn at random.
type dense[T any] struct {
	items   []T
	handles []Handle // of each item
	places  []uint32 // in items, by handle
}

func (d *dense[T]) add(h Handle, item T) {
	*Slot(&d.places, h) = uint32(len(d.items))
	d.items, d.handles = append(d.items, item), append(d.handles, h)
}

func (d *dense[T]) at(h Handle) *T { return &d.items[d.places[h]] }

func (d *dense[T]) swap(i, j int) {
	d.items[i], d.items[j] = d.items[j], d.items[i]
	d.handles[i], d.handles[j] = d.handles[j], d.handles[i]
	d.places[d.handles[i]], d.places[d.handles[j]] = uint32(i), uint32(j)
}

// remove drops items[i] and returns its handle.
func (d *dense[T]) remove(i int) Handle {
	h, last := d.handles[i], len(d.items)-1
	d.items[i], d.handles[i] = d.items[last], d.handles[last]
	d.places[d.handles[i]] = uint32(i)
	d.items, d.handles = d.items[:last], d.handles[:last]
	if last > 64 && last < cap(d.items)/4 {
		d.items, d.handles = slices.Clone(d.items), slices.Clone(d.handles)
	}
	return h
}

func (d *dense[T]) footprint() int64 { return sizeOf(d.items) + sizeOf(d.handles) + sizeOf(d.places) }
