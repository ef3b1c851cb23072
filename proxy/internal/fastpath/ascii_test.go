package fastpath

import (
	"bytes"
	"testing"
)

func TestEveryByteIsJudgedAlikeAtEveryPlaceInAWord(t *testing.T) {
	for _, filler := range []byte{'!', '~'} {
		for place := range 19 {
			for b := range 256 {
				text := bytes.Repeat([]byte{filler}, 19)
				text[place] = byte(b)
				if hasControl(string(text)) != (b < ' ' || b == 0x7f) || isVisible(string(text)) != (b > ' ' && b < 0x7f) {
					t.Fatalf("%q", text)
				}
			}
		}
	}
}
