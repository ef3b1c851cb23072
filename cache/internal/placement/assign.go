package placement

import (
	"cmp"
	"math"
	"slices"
)

// A node's score for a set is its unused budget, less loadWeight times its expected load, plus
// stayWeight times the part of the set that it has already. Each runs from 0 to about 1.
const loadWeight, stayWeight = 2, 0.3

// Shares returns each node's fair share of reads: by Service where the nodes differ in
// it, and otherwise by Capacity, which is then all that tells them apart.
func Shares(nodes []Node) []float64 {
	byService := slices.ContainsFunc(nodes, func(n Node) bool { return n.Service != nodes[0].Service })
	shares, sum := make([]float64, len(nodes)), 0.0
	for i, node := range nodes {
		if byService {
			shares[i] = float64(max(node.Service, 1))
		} else {
			shares[i] = float64(max(node.Capacity, 1))
		}
		sum += shares[i]
	}
	for i := range shares {
		shares[i] /= sum
	}
	return shares
}

// nodeUsage is how much of one node's budget and fair load the sets placed so far take.
type nodeUsage struct {
	budget, used float64 // bytes of copies
	fair, load   float64 // reads, in units of popularity
}

// placeSets gives each set its nodes, the set with the most reads first.
func placeSets(groups [][]*candidate, s Situation, total float64) (sets []Set) {
	reads := func(group []*candidate) (sum float64) {
		for _, c := range group {
			sum += float64(c.popularity)
		}
		return sum
	}
	slices.SortStableFunc(groups, func(a, b []*candidate) int { return cmp.Compare(reads(b), reads(a)) })
	var planned, capacity float64
	for _, group := range groups {
		planned += reads(group)
	}
	for _, node := range s.Nodes {
		capacity += float64(node.Capacity)
	}
	total = max(total, planned)
	usage := make([]nodeUsage, len(s.Nodes))
	for i, share := range Shares(s.Nodes) {
		if s.Up(i) { // other tiles are read at their homes, which go by capacity
			size := float64(s.Nodes[i].Capacity)
			usage[i] = nodeUsage{budget: s.Budget * size, fair: share * total, load: (total - planned) * size / capacity}
		}
	}
	for _, group := range groups {
		if set := placeSet(group, usage); len(set.Nodes) > 0 {
			sets = append(sets, set)
		}
	}
	return sets
}

// placeSet puts the whole set on one node, then those of its tiles that still lack
// copies on another, and so on. So counts of 5, 3 and 1 for tiles a, b and c give
// {a,b,c} once, {a,b} twice and {a} twice.
func placeSet(group []*candidate, usage []nodeUsage) (set Set) {
	for _, c := range group {
		set.Members = append(set.Members, Member{Key: c.key, Popularity: c.popularity})
	}
	for lacking := slices.Clone(group); len(lacking) > 0; {
		best, bestScore, after := -1, math.Inf(-1), nodeUsage{}
		for node, l := range usage {
			if l.budget == 0 || slices.Contains(set.Nodes, node) {
				continue
			}
			var there float64
			for _, c := range lacking {
				l.load += float64(c.popularity) / float64(c.copies-1)
				if c.home != node {
					l.used += float64(c.newest.Bytes)
				}
				if slices.ContainsFunc(c.holdings, func(h Holding) bool { return h.Node == node }) {
					there++
				}
			}
			score := 1 - l.used/l.budget - loadWeight*l.load/l.fair + stayWeight*there/float64(len(lacking))
			if l.used <= l.budget && score > bestScore {
				best, bestScore, after = node, score, l
			}
		}
		if best < 0 {
			break
		}
		set.Nodes, usage[best] = append(set.Nodes, best), after
		for _, c := range lacking {
			set.Members[slices.Index(group, c)].Depth++
		}
		lacking = slices.DeleteFunc(lacking, func(c *candidate) bool {
			apart := c.home >= 0 && !slices.Contains(set.Nodes, c.home) // so the original is one more
			return len(set.Nodes) == c.copies || (apart && len(set.Nodes)+1 == c.copies)
		})
	}
	return set
}
