package discover

import "testing"

func TestOriginsShareOneBoundOnMemory(t *testing.T) {
	const memorySize, entrySize = 256 << 20, 100 << 10
	glyphs, body := group{kind: glyphsKind}, make([]byte, entrySize)
	for _, origins := range []int{50, 256} {
		pool, caches := NewPool(func() int64 { return memorySize }), make([]documentCache, origins)
		for i := range caches {
			caches[i].init(pool, nil)
		}
		quiet, busy := &caches[0], caches[1:]
		quiet.put(keyOf("glyphs"), entryOf(glyphs, body))
		for i := range busy {
			for n := range 20 {
				busy[i].put(keyOf(n), entryOf(glyphs, body))
			}
			if i == 0 && len(busy[0].slots) != 20 {
				t.Errorf("%d origins: one has only %d entries, though the others leave room", origins, len(busy[0].slots))
			}
		}
		var total int64
		for i := range caches {
			total += caches[i].bytes
		}
		if limit := int64(memorySize/8 + 3*(entrySize+entryOverhead)); total > limit || total < limit/2 {
			t.Errorf("%d origins hold %d bytes, and the limit is %d", origins, total, limit)
		}
		if quiet.peek(keyOf("glyphs")) == nil {
			t.Errorf("%d origins: the busy ones displaced the entry of a quiet one", origins)
		}
	}
}

func TestAClosedCacheTakesNoRoom(t *testing.T) {
	c := newCache()
	c.close()
	c.put(keyOf("a fetch that ends late"), entryOf(group{kind: glyphsKind}, nil))
	if len(c.slots) > 0 || len(c.pool.caches) > 0 {
		t.Errorf("%d entries, and %d caches in the pool", len(c.slots), len(c.pool.caches))
	}
}
