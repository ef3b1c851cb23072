package placement

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"

	"foretile/tile"
)

// docs/replication.md gives the layout of a plan's record.
const (
	recordVersion = 1
	// HeadSize is the length of a record's version, checksum and time, which tell it from any other.
	HeadSize = 1 + 4 + 8
	// MaxRecordSize is more than the largest plan takes.
	MaxRecordSize = 16 << 20
	maxNodes      = 256
)

var errBadPlan = errors.New("the plan is damaged or from a later release")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Record returns the stored form of a plan, made for nodes at a time in Unix nanoseconds.
func (p *Plan) Record(nodes []Node, made int64) []byte {
	b := binary.BigEndian.AppendUint64([]byte{recordVersion, 0, 0, 0, 0}, uint64(made))
	number := func(n int) { b = binary.AppendUvarint(b, uint64(n)) }
	number(len(nodes))
	for _, node := range nodes {
		number(len(node.Name))
		b = append(b, node.Name...)
	}
	number(len(p.Sets))
	layers := map[tile.SetID]int{}
	for _, set := range p.Sets {
		last := set.Members[0].Key
		layer, known := layers[last.Set]
		if !known {
			layer, layers[last.Set] = len(layers), len(layers)
		}
		if number(layer); !known {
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
	binary.BigEndian.PutUint32(b[1:], crc32.Checksum(b[5:], castagnoli))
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
	if len(record) < HeadSize || record[0] != recordVersion || binary.BigEndian.Uint32(record[1:]) != crc32.Checksum(record[5:], castagnoli) {
		return nil, errBadPlan
	}
	r := &recordReader{rest: record[HeadSize:]}
	for range r.number(maxNodes) {
		name := string(r.bytes(r.number(len(r.rest))))
		node := slices.IndexFunc(nodes, func(n Node) bool { return n.Name == name })
		r.nodes = append(r.nodes, node)
	}
	var sets []Set
	members := 0
	for n := r.number(maxPlanned); n > 0 && !r.bad && members <= maxPlanned; n-- {
		if set := r.set(); len(set.Members) > 0 {
			sets, members = append(sets, set), members+len(set.Members)
		}
	}
	plan := newPlan(sets)
	if r.bad || len(r.rest) > 0 || members > maxPlanned || len(plan.positions) != members {
		return nil, errBadPlan
	}
	return plan, nil
}

// recordReader yields zeros once bad is set.
type recordReader struct {
	rest   []byte
	bad    bool
	nodes  []int // ours, or -1, for each of the record's
	layers []tile.SetID
}

func (r *recordReader) set() (set Set) {
	layer := r.number(len(r.layers))
	if layer == len(r.layers) {
		r.layers = append(r.layers, tile.SetID(r.bytes(len(tile.SetID{}))))
	}
	key := tile.Key{Set: r.layers[layer], Coord: tile.Coord{Z: uint8(r.number(math.MaxUint8))}}
	depths := []int{0} // among our nodes, for each depth among the record's
	for range r.number(len(r.nodes)) {
		if node := r.nodes[r.number(len(r.nodes)-1)]; node >= 0 && !slices.Contains(set.Nodes, node) {
			set.Nodes = append(set.Nodes, node)
		}
		depths = append(depths, len(set.Nodes))
	}
	for range r.number(maxSetTiles) {
		key.X += r.step()
		key.Y += r.step()
		m := Member{Key: key, Depth: depths[r.number(len(depths)-1)]}
		m.Popularity = math.Float32frombits(uint32(binary.BigEndian.Uint16(r.bytes(2))) << 16)
		if sane := m.Popularity >= 0 && m.Popularity < 1e15; !sane {
			r.bad = true
		}
		if m.Depth > 0 {
			set.Members = append(set.Members, m)
		}
	}
	return set
}

func (r *recordReader) number(most int) int {
	value, n := binary.Uvarint(r.rest)
	if r.bad = r.bad || n <= 0 || value > uint64(most); r.bad {
		return 0
	}
	r.rest = r.rest[n:]
	return int(value)
}

func (r *recordReader) step() uint32 {
	value, n := binary.Varint(r.rest)
	if r.bad = r.bad || n <= 0; r.bad {
		return 0
	}
	r.rest = r.rest[n:]
	return uint32(value)
}

func (r *recordReader) bytes(n int) []byte {
	if r.bad = r.bad || n > len(r.rest); r.bad {
		return make([]byte, n)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}
