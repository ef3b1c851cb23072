package gudc

import (
	"cmp"
	"encoding/binary"
	"slices"
	"unsafe"

	"foretile/tile"
)

// Top is the paper's m: how many of the best candidates are prefetched.
const Top = 3

// Candidate is a tile that may be asked for soon.
type Candidate struct {
	ID    uint64
	Coord tile.Coord
	Score float32
}

// Model is GUDC as published: one sequence, of every client's requests for hotspot tiles.
type Model struct {
	hot        hotspots
	table      *Table[tile.Coord]
	history    History
	candidates []Candidate
	ranked     bool
}

// NewModel returns a model that keeps 2^sizeLog2 contexts, and counts four times as many tiles.
func NewModel(sizeLog2 int) *Model {
	return &Model{
		hot:   hotspots{counts: map[uint64]uint16{}, limit: 4 << sizeLog2},
		table: NewTable[tile.Coord](sizeLog2, MaxWindow, MaxWindow),
	}
}

// ID is a quick hash of a key. Stored state depends on it.
func ID(key tile.Key) uint64 {
	return Mix(Mix(binary.LittleEndian.Uint64(key.Set[:])+uint64(key.Z)) ^ uint64(key.X)<<32 ^ uint64(key.Y))
}

// Request counts a request, and reports whether it was for a hotspot. No other changes the context.
func (m *Model) Request(id uint64, c tile.Coord) (hot bool) {
	m.hot.count(id)
	if hot = m.hot.contains(id); hot {
		m.table.Learn(&m.history, id, c)
		m.ranked = false
	}
	return hot
}

// Candidates returns the tiles that have followed a suffix of the recent requests, best
// first, each with the sum of P over those suffixes. It is valid until the next Request.
func (m *Model) Candidates() []Candidate {
	if m.ranked {
		return m.candidates
	}
	found := m.candidates[:0]
	for context := range m.table.Matches(&m.history) {
		for _, f := range context.Followers {
			if i := slices.IndexFunc(found, func(c Candidate) bool { return c.ID == f.ID }); i >= 0 {
				found[i].Score += f.P()
			} else {
				found = append(found, Candidate{f.ID, f.Item, f.P()})
			}
		}
	}
	slices.SortStableFunc(found, func(a, b Candidate) int { return cmp.Compare(b.Score, a.Score) })
	m.candidates, m.ranked = found, true
	return found
}

// Footprint is the most memory that the model holds for the tiles it has counted, in bytes.
func (m *Model) Footprint() int64 {
	const perContext = unsafe.Sizeof(Context[tile.Coord]{}) + MaxFollowers*unsafe.Sizeof(Follower[tile.Coord]{})
	const perCount = 32
	return int64(len(m.table.contexts))*int64(perContext) + int64(len(m.hot.counts))*perCount
}
