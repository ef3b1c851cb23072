package placement

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"foretile/internal/codec"
	"foretile/tile"
)

// docs/formats/redis.md gives the layout of a plan's record.
const (
	recordVersion = "\x01"
	// HeadSize is the length of a record's version, checksum and time, which tell it from any other.
	HeadSize = 1 + 4 + 8
	// MaxRecordSize is more than the largest plan takes.
	MaxRecordSize = 16 << 20
	maxNodes      = 256
)

var errBadPlan = errors.New("the plan is damaged or from a later release")

// Record returns the stored form of a plan, made for nodes at a time in Unix nanoseconds.
func (p *Plan) Record(nodes []Node, made int64) []byte {
	b := binary.BigEndian.AppendUint64([]byte(recordVersion+"\x00\x00\x00\x00"), uint64(made))
	number := func(n int) { b = binary.AppendUvarint(b, uint64(n)) }
	number(len(nodes))
	for _, node := range nodes {
		b = codec.AppendText(b, node.Name)
	}
	number(len(p.Sets))
	layers := map[tile.SetID]int{}
	for _, set := range p.Sets {
		last := set.Members[0].Key
		layer, known := layers[last.Set]
		if !known {
			layer, layers[last.Set] = len(layers), len(layers)
		}
		number(layer)
		if !known {
			b = append(b, last.Set[:]...)
		}
		number(int(last.Z))
		number(len(set.Nodes))
		for _, node := range set.Nodes {
			number(node)
		}
		number(len(set.Members))
		last.X, last.Y = 0, 0
		for _, m := range set.Members {
			b = binary.AppendVarint(binary.AppendVarint(b, int64(m.Key.X)-int64(last.X)), int64(m.Key.Y)-int64(last.Y))
			number(m.Depth)
			b = binary.BigEndian.AppendUint16(b, uint16(math.Float32bits(m.Popularity)>>16))
			last = m.Key
		}
	}
	codec.SetChecksum(b[len(recordVersion):])
	return b
}

// Made returns when the record that starts with head was made, or 0 if head is too short.
func Made(head []byte) int64 {
	if len(head) < HeadSize {
		return 0
	}
	return int64(binary.BigEndian.Uint64(head[5:]))
}

// ParsePlan reads a record. Copies on a node that is not one of nodes are left out, so
// proxies can change their lists of nodes one at a time.
func ParsePlan(record []byte, nodes []Node) (*Plan, error) {
	r := &recordReader{Reader: codec.Open(record, recordVersion)}
	r.Int64() // see Made
	for range r.UpTo(maxNodes) {
		name := r.Text()
		node := slices.IndexFunc(nodes, func(n Node) bool { return n.Name == name })
		r.nodes = append(r.nodes, node)
	}
	var sets []Set
	members := 0
	for n := r.UpTo(maxPlanned); n > 0 && !r.Failed() && members <= maxPlanned; n-- {
		if set := r.set(); len(set.Members) > 0 {
			sets, members = append(sets, set), members+len(set.Members)
		}
	}
	plan := newPlan(sets)
	if r.Failed() || r.Len() > 0 || members > maxPlanned || len(plan.positions) != members {
		return nil, errBadPlan
	}
	return plan, nil
}

// recordReader remembers the tables that a record's sets refer to.
type recordReader struct {
	*codec.Reader
	nodes  []int // ours, or -1, for each of the record's
	layers []tile.SetID
}

func (r *recordReader) set() (set Set) {
	layer := r.UpTo(len(r.layers))
	if layer == len(r.layers) {
		r.layers = append(r.layers, tile.SetID(r.Bytes(len(tile.SetID{}))))
	}
	key := tile.Key{Set: r.layers[layer], Coord: tile.Coord{Z: uint8(r.UpTo(math.MaxUint8))}}
	depths := []int{0} // among our nodes, for each depth among the record's
	for range r.UpTo(len(r.nodes)) {
		if node := r.nodes[r.UpTo(len(r.nodes)-1)]; node >= 0 && !slices.Contains(set.Nodes, node) {
			set.Nodes = append(set.Nodes, node)
		}
		depths = append(depths, len(set.Nodes))
	}
	for range r.UpTo(maxSetTiles) {
		key.X += uint32(r.Varint())
		key.Y += uint32(r.Varint())
		m := Member{Key: key, Depth: depths[r.UpTo(len(depths)-1)]}
		m.Popularity = math.Float32frombits(uint32(r.Uint16()) << 16)
		r.Require(m.Popularity >= 0 && m.Popularity < 1e15)
		if m.Depth > 0 {
			set.Members = append(set.Members, m)
		}
	}
	return set
}
