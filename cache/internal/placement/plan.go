package placement

import (
	"bytes"
	"cmp"
	"slices"

	"foretile/tile"
)

// Plan says where hot tiles have copies, besides the original at their home.
// It never changes once made, and a nil Plan has no copies.
type Plan struct {
	Sets      []Set
	positions map[tile.Key]position
}

// Set is tiles of one zoom level that are asked for together. Its first node holds
// all of them, and each later one those that need more copies.
type Set struct {
	Nodes   []int
	Members []Member
}

// Member is a tile that the first Depth nodes of its set hold.
type Member struct {
	Key        tile.Key
	Depth      int
	Popularity float32
}

type position struct{ set, member int32 }

func newPlan(sets []Set) *Plan {
	p := &Plan{Sets: sets, positions: map[tile.Key]position{}}
	for i, set := range sets {
		for j, member := range set.Members {
			p.positions[member.Key] = position{int32(i), int32(j)}
		}
	}
	return p
}

// Holders returns the nodes that should hold a tile with its set. The caller must not change them.
func (p *Plan) Holders(key tile.Key) []int {
	set, member := p.find(key)
	if set == nil {
		return nil
	}
	return slices.Clip(set.Nodes[:member.Depth])
}

func (p *Plan) find(key tile.Key) (*Set, Member) {
	if p != nil {
		if at, planned := p.positions[key]; planned {
			return &p.Sets[at.set], p.Sets[at.set].Members[at.member]
		}
	}
	return nil, Member{}
}

func (p *Plan) sets() []Set {
	if p == nil {
		return nil
	}
	return p.Sets
}

func compareKeys(a, b tile.Key) int {
	return cmp.Or(bytes.Compare(a.Set[:], b.Set[:]), cmp.Compare(a.Z, b.Z), cmp.Compare(a.Y, b.Y), cmp.Compare(a.X, b.X))
}

// Everywhere returns a tile's homes and then its other holders.
func (p *Plan) Everywhere(key tile.Key, homes []int) []int {
	nodes := slices.Clip(homes)
	for _, node := range p.Holders(key) {
		if !slices.Contains(homes, node) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Empty reports a plan with no copies.
func (p *Plan) Empty() bool { return len(p.sets()) == 0 }
