package placement

import (
	"cmp"
	"slices"
)

// transaction is items that were asked for together, weight times.
type transaction struct {
	items  []int32
	weight float32
}

// fpTree is a frequent-pattern tree (Han, Pei and Yin, 2000): transactions with their
// items in order of support, sharing their common beginnings.
type fpTree struct {
	nodes  []fpNode  // nodes[0] is the root, so 0 also means none
	header []fpEntry // highest support first
}

type fpNode struct {
	item, parent, child, sibling int32
	next                         int32   // with the same item
	ends                         float32 // the weight of the transactions that end here
}

type fpEntry struct {
	item, first int32
	support     float32
}

// newFPTree leaves out the items with less than minSupport. position is working space:
// a zero for every item, before and after.
func newFPTree(transactions []transaction, minSupport float32, position []int32) *fpTree {
	t := &fpTree{nodes: make([]fpNode, 1)}
	for _, tr := range transactions {
		for _, item := range tr.items {
			if position[item] == 0 {
				t.header = append(t.header, fpEntry{item: item})
				position[item] = int32(len(t.header))
			}
			t.header[position[item]-1].support += tr.weight
		}
	}
	forget := func() {
		for _, entry := range t.header {
			position[entry.item] = 0
		}
	}
	forget()
	defer forget()
	t.header = slices.DeleteFunc(t.header, func(e fpEntry) bool { return e.support < minSupport })
	slices.SortFunc(t.header, func(a, b fpEntry) int { return cmp.Or(cmp.Compare(b.support, a.support), cmp.Compare(a.item, b.item)) })
	for i, entry := range t.header {
		position[entry.item] = int32(i) + 1
	}
	var ranks []int32
	for _, tr := range transactions {
		ranks = ranks[:0]
		for _, item := range tr.items {
			if position[item] > 0 {
				ranks = append(ranks, position[item]-1)
			}
		}
		slices.Sort(ranks)
		at := int32(0)
		for _, i := range ranks {
			at = t.child(at, &t.header[i])
		}
		t.nodes[at].ends += tr.weight
	}
	return t
}

func (t *fpTree) child(parent int32, entry *fpEntry) int32 {
	for at := t.nodes[parent].child; at != 0; at = t.nodes[at].sibling {
		if t.nodes[at].item == entry.item {
			return at
		}
	}
	at := int32(len(t.nodes))
	t.nodes = append(t.nodes, fpNode{item: entry.item, parent: parent, sibling: t.nodes[parent].child, next: entry.first})
	t.nodes[parent].child, entry.first = at, at
	return at
}

// conditional returns an item's support and its conditional pattern base: the
// transactions that hold it, with only their items that are free.
func (t *fpTree) conditional(item int32, free func(item int32) bool) (base []transaction, support float32) {
	i := slices.IndexFunc(t.header, func(e fpEntry) bool { return e.item == item })
	if i < 0 {
		return nil, 0
	}
	var descend func(at int32, path []int32)
	descend = func(at int32, path []int32) {
		if ends := t.nodes[at].ends; ends > 0 {
			base = append(base, transaction{slices.Clone(path), ends})
		}
		for child := t.nodes[at].child; child != 0; child = t.nodes[child].sibling {
			if below := t.nodes[child].item; free(below) {
				descend(child, append(path, below))
			} else {
				descend(child, path)
			}
		}
	}
	path := make([]int32, 0, len(t.header))
	for at := t.header[i].first; at != 0; at = t.nodes[at].next {
		path = path[:0]
		for up := t.nodes[at].parent; up != 0; up = t.nodes[up].parent {
			if free(t.nodes[up].item) {
				path = append(path, t.nodes[up].item)
			}
		}
		descend(at, path)
	}
	return base, t.header[i].support
}
