package codec

import (
	"slices"
	"testing"
)

func sample() []byte {
	data := []byte("v1\x00\x00\x00\x00" + "\x01\x02" + "\x03" + "\x03abc")
	SetChecksum(data[2:])
	return data
}

func TestValuesAreReadInOrder(t *testing.T) {
	r := Open(sample(), "v1")
	number, step, text := r.Uint16(), r.Varint(), r.Text()
	if number != 0x0102 || step != -2 || text != "abc" || r.Failed() || r.Len() != 0 {
		t.Errorf("read %#x, %d and %q, leaving %+v", number, step, text, r)
	}
}

func TestAnyChangedOrMissingByteFailsOpen(t *testing.T) {
	whole := sample()
	for i := range whole {
		changed := slices.Clone(whole)
		changed[i] ^= 1
		if !Open(changed, "v1").Failed() || !Open(whole[:i], "v1").Failed() {
			t.Errorf("damage at byte %d went unnoticed", i)
		}
	}
}

func TestAFaultLeavesOnlyZeros(t *testing.T) {
	for name, fault := range map[string]func(*Reader){
		"too few bytes":      func(r *Reader) { r.Uint64() },
		"a number too large": func(r *Reader) { r.UpTo(8) },
		"a text too long":    func(r *Reader) { r.Text() },
		"a requirement":      func(r *Reader) { r.Require(false) },
	} {
		r := NewReader([]byte{9, 1, 1})
		fault(r)
		if !r.Failed() || r.Uint8() != 0 || r.Uvarint() != 0 || r.Len() != 0 {
			t.Errorf("after %s the reader is %+v", name, r)
		}
	}
}
