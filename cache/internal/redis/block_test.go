package redis

import (
	"encoding/binary"
	"math"
	"testing"

	"foretile/tile"
)

// writeBlock writes tiles 0 to 15 under a lease, as a fetch for tile 0 does.
func (p *proxy) writeBlock() {
	var tiles []BlockTile
	for i := range 16 {
		tiles = append(tiles, BlockTile{Key: keyOf(i), Tile: tileOf(i, 1000), Wanted: i == 0})
	}
	written := make(chan struct{})
	p.LeaseBlock(p.t.Context(), keyOf(0), func(Reader) bool { return false }).Write(p.t.Context(), tiles, true, func() { close(written) })
	<-written
}

func TestSiblingsEarnNoScoreAndLoseNone(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 1<<20, 1<<20)
	p := open(t, settings)
	score := func(i int) (score float32) {
		t.Helper()
		copies := 0
		for _, server := range servers {
			if entry, err := server.Client.HGet(t.Context(), p.stores[0].shards[0].index, tileName(keyOf(i))).Bytes(); err == nil {
				score, copies = math.Float32frombits(binary.BigEndian.Uint32(entry[4:])), copies+1
			}
		}
		if copies != 1 {
			t.Fatalf("tile %d is on %d nodes", i, copies)
		}
		return score
	}
	touch := func(i int) {
		for _, s := range p.stores {
			s.runIndexOn(t.Context(), "touch", []tile.Key{keyOf(i)})
		}
	}
	p.writeBlock()
	touch(1)
	if score(0) != 1 || score(1) != 1 || score(2) != 0 {
		t.Errorf("the wanted tile has %v, a sibling that was asked for later %v, and another %v", score(0), score(1), score(2))
	}
	touch(1)
	popular := score(1)
	for range 4 {
		p.writeBlock()
	}
	if score(1) != popular || popular <= 1 {
		t.Errorf("a popular sibling went from %v to %v", popular, score(1))
	}
	for i := 2; i < 16; i++ {
		if score(i) != 0 {
			t.Errorf("tile %d has %v", i, score(i))
		}
	}
}
