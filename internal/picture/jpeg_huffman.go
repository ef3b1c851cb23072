package picture

import (
	"cmp"
	"slices"
)

// maxCodeLength is JPEG's limit, in bits.
const maxCodeLength = 16

// A JPEG has four Huffman tables: DC and AC, for each kind of component.
func dcTable(kind int) int { return kind }
func acTable(kind int) int { return 2 + kind }

// symbol is what one Huffman code stands for, and the bits that follow it. The low half of its value says how many they are.
type symbol struct {
	table, value byte
	extra        uint16
}

type code struct{ bits, length uint16 }

// symbolWriter holds a scan's symbols, since their codes depend on how often each occurs.
type symbolWriter struct {
	symbols []symbol
	counts  [4][256]int
	codes   [4][256]code
}

func (w *symbolWriter) reset() { w.symbols, w.counts = w.symbols[:0], [4][256]int{} }

func (w *symbolWriter) add(table int, value byte, extra uint16) {
	w.symbols = append(w.symbols, symbol{byte(table), value, extra})
	w.counts[table][value]++
}

// makeCodes returns the body of the segment that defines them.
func (w *symbolWriter) makeCodes() (segment []byte) {
	for table := range w.codes {
		values, lengths := codeLengths(&w.counts[table])
		var ofLength [maxCodeLength]byte
		var next code
		for i, value := range values {
			next = code{next.bits << (lengths[i] - next.length), lengths[i]}
			w.codes[table][value] = next
			next.bits++
			ofLength[lengths[i]-1]++
		}
		isAC, kind := table/2, table%2
		segment = append(append(append(segment, byte(isAC<<4|kind)), ofLength[:]...), values...)
	}
	return segment
}

// codeLengths returns the values that occur, from the commonest, and the length of a code for each.
func codeLengths(counts *[256]int) (values []byte, lengths []uint16) {
	for value, count := range counts {
		if count > 0 {
			values = append(values, byte(value))
		}
	}
	slices.SortStableFunc(values, func(a, b byte) int { return cmp.Compare(counts[b], counts[a]) })
	// One more leaf, rarer than any, takes the code of all ones, which JPEG forbids.
	weights := make([]int, 1, 1+len(values))
	for _, value := range slices.Backward(values) {
		weights = append(weights, counts[value])
	}
	for {
		lengths = huffmanDepths(weights)
		if lengths[0] <= maxCodeLength {
			slices.Reverse(lengths)
			return values, lengths[:len(values)]
		}
		for i := range weights { // more even weights make a shallower tree
			weights[i] = (weights[i] + 1) / 2
		}
	}
}

// huffmanDepths takes the weights of two or more leaves in rising order. Their depths do not rise.
func huffmanDepths(leaves []int) []uint16 {
	// Joined nodes follow the leaves, and are made in rising order too. So the lightest is at the head of one of the two.
	weights, parents := slices.Grow(slices.Clone(leaves), len(leaves)), make([]int, 2*len(leaves)-1)
	nextLeaf, nextJoined := 0, len(leaves)
	takeLightest := func() int {
		next := &nextJoined
		if nextLeaf < len(leaves) && (nextJoined == len(weights) || weights[nextLeaf] <= weights[nextJoined]) {
			next = &nextLeaf
		}
		node := *next
		*next++
		parents[node] = len(weights)
		return weights[node]
	}
	for len(weights) < len(parents) {
		joined := takeLightest() + takeLightest()
		weights = append(weights, joined)
	}
	depths := make([]uint16, len(parents))
	for node := len(parents) - 2; node >= 0; node-- {
		depths[node] = depths[parents[node]] + 1
	}
	return depths[:len(leaves)]
}

// appendScan writes the symbols with the codes from makeCodes.
func (w *symbolWriter) appendScan(file []byte) []byte {
	var pending uint64
	var count uint16
	write := func(bits uint64, length uint16) {
		pending, count = pending<<(length%64)|bits, count+length
		for count >= 8 {
			count -= 8
			b := byte(pending >> (count % 64))
			file = append(file, b)
			if b == 0xff {
				file = append(file, 0) // or it would start a marker
			}
		}
	}
	for _, s := range w.symbols {
		c, extraLength := w.codes[s.table%4][s.value], uint16(s.value&0x0f)
		write(uint64(c.bits)<<extraLength|uint64(s.extra), c.length+extraLength)
	}
	write(0x7f, 7) // fills the last byte
	return file
}
