package picture

// block is 8×8 samples, or their coefficients, row by row.
type block [64]float32

func (b *block) isFlat() bool {
	for _, sample := range b {
		if sample != b[0] {
			return false
		}
	}
	return true
}

// transform is the two-dimensional DCT of T.81, A.3.3.
func (b *block) transform() {
	var halfway block
	transformRows(&halfway, b)
	transformRows(b, &halfway)
}

// transformRows writes the DCT of each row of src to a column of dst.
func transformRows(dst, src *block) {
	// cN is half the cosine of Nπ/16.
	const c1, c2, c3, c4, c5, c6, c7 = 0.49039264, 0.46193977, 0.41573481, 0.35355339, 0.27778512, 0.19134172, 0.09754516
	for i := range 8 {
		row := (*[8]float32)(src[8*i:])
		// The even cosines are symmetric about the row's middle, and the odd ones antisymmetric.
		s0, s1, s2, s3 := row[0]+row[7], row[1]+row[6], row[2]+row[5], row[3]+row[4]
		dst[i] = c4 * ((s0 + s3) + (s1 + s2))
		dst[i+16] = c2*(s0-s3) + c6*(s1-s2)
		dst[i+32] = c4 * ((s0 + s3) - (s1 + s2))
		dst[i+48] = c6*(s0-s3) - c2*(s1-s2)
		d0, d1, d2, d3 := row[0]-row[7], row[1]-row[6], row[2]-row[5], row[3]-row[4]
		dst[i+8] = c1*d0 + c3*d1 + c5*d2 + c7*d3
		dst[i+24] = c3*d0 - c7*d1 - c1*d2 - c5*d3
		dst[i+40] = c5*d0 - c1*d1 + c7*d2 + c3*d3
		dst[i+56] = c7*d0 - c5*d1 + c3*d2 - c1*d3
	}
}

// zigzag lists a block's places in the order of the file: diagonal by diagonal, up and down by turns.
var zigzag = func() (order [64]uint8) {
	next := order[:0]
	for diagonal := range 15 {
		for along := max(diagonal-7, 0); along <= min(diagonal, 7); along++ {
			x, y := along, diagonal-along
			if diagonal%2 == 1 {
				x, y = y, x
			}
			next = append(next, uint8(8*y+x))
		}
	}
	return order
}()

// exampleSteps are the tables of T.81, K.1, row by row. By custom they are quality 50.
var exampleSteps = [2][64]int{
	luma: {
		16, 11, 10, 16, 24, 40, 51, 61,
		12, 12, 14, 19, 26, 58, 60, 55,
		14, 13, 16, 24, 40, 57, 69, 56,
		14, 17, 22, 29, 51, 87, 80, 62,
		18, 22, 37, 56, 68, 109, 103, 77,
		24, 35, 55, 64, 81, 104, 113, 92,
		49, 64, 78, 87, 103, 121, 120, 101,
		72, 92, 95, 98, 112, 100, 103, 99,
	},
	chroma: {
		17, 18, 24, 47, 99, 99, 99, 99,
		18, 21, 26, 66, 99, 99, 99, 99,
		24, 26, 56, 99, 99, 99, 99, 99,
		47, 66, 99, 99, 99, 99, 99, 99,
		99, 99, 99, 99, 99, 99, 99, 99,
		99, 99, 99, 99, 99, 99, 99, 99,
		99, 99, 99, 99, 99, 99, 99, 99,
		99, 99, 99, 99, 99, 99, 99, 99,
	},
}

// quantizer rounds coefficients to whole steps. It is in zigzag order.
type quantizer struct {
	steps       [64]byte
	reciprocals [64]float32
}

// newQuantizer gives quality, from 1 to 100, the meaning that it has in other programs.
func newQuantizer(kind, quality int) (q quantizer) {
	quality = min(max(quality, 1), 100)
	percent := 200 - 2*quality
	if quality < 50 {
		percent = 5000 / quality
	}
	for i, place := range zigzag {
		step := min(max((exampleSteps[kind][place]*percent+50)/100, 1), 255)
		q.steps[i], q.reciprocals[i] = byte(step), 1/float32(step)
	}
	return q
}

func (q *quantizer) apply(i int, coefficient float32) int32 {
	const offset = 2048 // above any coefficient, so that the conversion rounds negative ones down too
	return int32(coefficient*q.reciprocals[i]+(offset+0.5)) - offset
}
