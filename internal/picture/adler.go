package picture

import "bytes"

// adler is zlib's checksum, Adler-32. With hash/adler32 it would take as much CPU as the compression of a drawn map.
type adler struct{ low, high uint64 }

func newAdler() adler { return adler{low: 1} }

func (a adler) value() uint32 { return uint32(a.high<<16 | a.low) }

// add works piece by piece. A piece holds whole pixels of any size, so within one colour each has the sums of the one before.
func (a *adler) add(p []byte) {
	const modulus, pieceSize, piecesThatCannotOverflow = 65521, 192, 1 << 16
	var previous []byte
	var plain, weighted uint64
	for count := 1; len(p) > 0; count++ {
		piece := p[:min(len(p), pieceSize)]
		if !bytes.Equal(piece, previous) {
			plain, weighted = sums(piece)
		}
		a.high += uint64(len(piece))*a.low + weighted
		a.low += plain
		previous, p = piece, p[len(piece):]
		if len(p) == 0 || count%piecesThatCannotOverflow == 0 {
			a.low, a.high = a.low%modulus, a.high%modulus
		}
	}
}

// sums adds up the bytes as they are, and with each multiplied by its distance from the end.
func sums(p []byte) (plain, weighted uint64) {
	const (
		// A word's even or odd bytes are spread over four 16-bit lanes, none of which can overflow within a step.
		step  = 32
		lanes = 0x00ff_00ff_00ff_00ff
		// Multiplying by one of these leaves a weighted sum of the lanes in the top one.
		ones       = 0x0001_0001_0001_0001
		oddWeights = 0x0007_0005_0003_0001
	)
	for ; len(p) >= step; p = p[step:] {
		w0, w1, w2, w3 := le.Uint64(p), le.Uint64(p[8:]), le.Uint64(p[16:]), le.Uint64(p[24:])
		even0, even1, even2, even3 := w0&lanes, w1&lanes, w2&lanes, w3&lanes
		// The sums of each pair of bytes, over the first one, two, three and four words.
		s1 := even0 + w0>>8&lanes
		s2 := s1 + even1 + w1>>8&lanes
		s3 := s2 + even2 + w2>>8&lanes
		s4 := s3 + even3 + w3>>8&lanes
		weighted += step*plain + 8*((s1+s2+s3)*ones>>48) + (s4*oddWeights+(even0+even1+even2+even3)*ones)>>48
		plain += s4 * ones >> 48
	}
	for _, b := range p {
		plain += uint64(b)
		weighted += plain
	}
	return plain, weighted
}
