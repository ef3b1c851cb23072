package picture

// adler is zlib's checksum, Adler-32. With hash/adler32 it would be a third of the CPU for a drawn map,
// so this takes eight bytes at a time.
type adler struct{ low, high uint64 }

func newAdler() adler { return adler{low: 1} }

func (a adler) value() uint32 { return uint32(a.high<<16 | a.low) }

func (a *adler) add(p []byte) {
	const (
		modulus = 65521
		// step is short enough that no lane overflows.
		step = 32
		// A word's even or odd bytes are spread over four 16-bit lanes. Multiplying by
		// one of the other constants leaves a weighted sum of the lanes in the top one.
		lanes       = 0x00ff_00ff_00ff_00ff
		ones        = 0x0001_0001_0001_0001
		oddWeights  = 0x0007_0005_0003_0001
		longestPart = 1 << 20
	)
	low, high := a.low, a.high
	for len(p) > 0 {
		part := p[:min(len(p), longestPart)]
		p = p[len(part):]
		for ; len(part) >= step; part = part[step:] {
			w0, w1, w2, w3 := le.Uint64(part), le.Uint64(part[8:]), le.Uint64(part[16:]), le.Uint64(part[24:])
			e0, e1, e2, e3 := w0&lanes, w1&lanes, w2&lanes, w3&lanes
			// The sums of each pair of bytes, over the first one, two, three and four words.
			s1 := e0 + w0>>8&lanes
			s2 := s1 + e1 + w1>>8&lanes
			s3 := s2 + e2 + w2>>8&lanes
			s4 := s3 + e3 + w3>>8&lanes
			high += step*low + 8*((s1+s2+s3)*ones>>48) + (s4*oddWeights+(e0+e1+e2+e3)*ones)>>48
			low += s4 * ones >> 48
		}
		for _, b := range part {
			low += uint64(b)
			high += low
		}
		low, high = low%modulus, high%modulus
	}
	a.low, a.high = low, high
}
