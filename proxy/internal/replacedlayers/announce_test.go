package replacedlayers

import (
	"maps"
	"testing"
)

func TestThePositionKeepsItsFormat(t *testing.T) {
	const stored = "\x01\x00\x00\x00\x00\x00\x00\x01\x02\x00\x00\x00\x00\x00\x00\x03\x04"
	want := shownMaps{0x102: 0x304}
	if got := decode([]byte(stored)); !maps.Equal(got, want) || string(want.encode()) != stored {
		t.Errorf("read %v, and wrote %q", got, want.encode())
	}
	for _, unreadable := range []string{"", stored[:10], "\x02" + stored[1:]} {
		if got := decode([]byte(unreadable)); len(got) != 0 {
			t.Errorf("%q gave %v", unreadable, got)
		}
	}
}
