package picture

// filter is how PNG predicts a byte from those to its left and above it. The file holds the difference.
type filter byte

const (
	filterNone filter = iota
	filterSub
	filterUp
	filterAverage
	filterPaeth
)

// unfilter restores a row in place, or reports false for an unknown filter. size is the bytes of a pixel.
func unfilter(f filter, row, above []byte, size int) bool {
	above = above[:len(row)]
	switch f {
	case filterNone:
	case filterSub:
		for first := range size {
			var left byte
			for i := first; i < len(row); i += size {
				left += row[i]
				row[i] = left
			}
		}
	case filterUp:
		for i, up := range above {
			row[i] += up
		}
	case filterAverage:
		for first := range size {
			var left byte
			for i := first; i < len(row); i += size {
				left = row[i] + byte((int(left)+int(above[i]))/2)
				row[i] = left
			}
		}
	case filterPaeth:
		for first := range size {
			var left, corner int
			for i := first; i < len(row); i += size {
				up := int(above[i])
				left, corner = (int(row[i])+paeth(left, up, corner))&0xff, up
				row[i] = byte(left)
			}
		}
	default:
		return false
	}
	return true
}

// paeth returns whichever of the three is nearest to left+up-corner, in a form that compiles without branches.
func paeth(left, up, corner int) int {
	low, high := min(left, up), max(left, up)
	threshold, nearest := 3*corner-left-up, corner
	if high <= threshold {
		nearest = low
	}
	if threshold <= low {
		nearest = high
	}
	return nearest
}

// applyUp writes a row's differences to dst, eight at a time.
func applyUp(dst, row, above []byte) {
	const tops = 0x8080_8080_8080_8080 // set in a and cleared in b, so that no byte borrows from the next
	for ; len(dst) >= 8 && len(row) >= 8 && len(above) >= 8; dst, row, above = dst[8:], row[8:], above[8:] {
		a, b := le.Uint64(row), le.Uint64(above)
		le.PutUint64(dst, ((a|tops)-(b&^tops))^(^(a^b)&tops))
	}
	for i := range dst {
		dst[i] = row[i] - above[i]
	}
}
