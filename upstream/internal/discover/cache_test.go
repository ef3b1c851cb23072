package discover

import (
	"crypto/sha256"
	"fmt"
	"testing"
	"time"
)

func newCache() *documentCache {
	c := new(documentCache)
	c.init(NewPool(func() int64 { return 0 }), nil)
	return c
}

func keyOf(name ...any) cacheKey { return sha256.Sum256(fmt.Append(nil, name...)) }

func entryOf(g group, body []byte) *entry {
	return &entry{group: g, parts: []*answer{{body: body}}, fetched: time.Now()}
}

func TestCachedDocumentsAreBounded(t *testing.T) {
	const maxCachedBytes = 64 << 20
	c := newCache()
	for _, size := range []int{1, maxCachedBytes / 4} {
		body, count, bytes := make([]byte, size), 0, int64(0)
		for n := range maxCachedDocuments + 10 {
			c.put(keyOf(n), entryOf(group{kind: capabilitiesKind}, body))
		}
		for n := range maxCachedDocuments + 10 {
			if kept := c.get(keyOf(n)); kept != nil {
				count, bytes = count+1, bytes+kept.size()
			}
		}
		if count == 0 || count > maxCachedDocuments || bytes > maxCachedBytes {
			t.Errorf("%d documents of %d bytes", count, bytes)
		}
	}
}

func TestJunkDoesNotDisplaceAMap(t *testing.T) {
	style, glyphs, body := group{kind: documentKind}, group{kind: glyphsKind}, make([]byte, 50<<10)
	for name, junk := range map[string]struct {
		group
		requests int
	}{
		"styles with a query, each asked for often": {group{documentKind, true}, 5},
		"font stacks, each asked for once":          {glyphs, 0},
	} {
		c := newCache()
		c.put(keyOf("style"), entryOf(style, body))
		c.put(keyOf("glyphs"), entryOf(glyphs, body))
		for n := range 1000 {
			c.put(keyOf(n), entryOf(junk.group, body))
			for range junk.requests {
				c.get(keyOf(n))
			}
		}
		if c.peek(keyOf("style")) == nil || c.peek(keyOf("glyphs")) == nil || len(c.slots) > 200 {
			t.Errorf("%s: they displaced the map, or all %d stayed", name, len(c.slots))
		}
		saved := map[cacheKey]bool{}
		for _, s := range mostWanted(c.takeSnapshot().slots, 500<<10) {
			saved[s.key] = true
		}
		if !saved[keyOf("style")] || !saved[keyOf("glyphs")] || len(saved) > 10 {
			t.Errorf("%s: they displaced the map on disk, or %d were saved", name, len(saved))
		}
	}
}

func TestAFullCacheTakesWhatIsAskedForAgain(t *testing.T) {
	c, glyphs, body := newCache(), group{kind: glyphsKind}, make([]byte, 50<<10)
	for n := range 600 {
		c.put(keyOf(n), entryOf(glyphs, body))
		if n == 305 {
			c.get(keyOf(300))
		}
	}
	if c.peek(keyOf(300)) == nil || c.peek(keyOf(301)) != nil {
		t.Error("want the entry that was asked for again, and not its neighbour")
	}
}

func TestASlowFetchDoesNotReplaceALaterOne(t *testing.T) {
	c := newCache()
	early, late := entryOf(group{kind: documentKind}, nil), entryOf(group{kind: documentKind}, nil)
	early.fetched = late.fetched.Add(-time.Second)
	c.put(keyOf("style"), late)
	c.put(keyOf("style"), early)
	if c.peek(keyOf("style")) != late {
		t.Error("the earlier answer won")
	}
	late.fetched = time.Now().Add(time.Hour)
	c.put(keyOf("style"), early)
	if c.peek(keyOf("style")) != early {
		t.Error("an answer from before the clock was set back cannot be replaced")
	}
}

func TestAClientGetsBothHalvesOfOneSprite(t *testing.T) {
	sprite := func(edition uint64) *entry {
		return &entry{group: group{kind: spriteKind}, parts: []*answer{{digest: edition}, {digest: edition}}, fetched: time.Now()}
	}
	c, key, old, now := newCache(), keyOf("sprite"), sprite(1), time.Now()
	c.put(key, old)
	for client := range uint64(3) {
		c.matchOtherHalf(halfKey{key, client}, 0, old, now)
	}
	next := sprite(2)
	c.put(key, next)
	for name, request := range map[string]struct {
		client  uint64
		part    int
		arrived time.Time
		want    *entry
	}{
		"the other half":        {0, 1, now, old},
		"the same half again":   {1, 0, now, next},
		"the other, much later": {2, 1, time.Now().Add(halfWindow), next},
		"another client":        {3, 1, now, next},
	} {
		if got := c.matchOtherHalf(halfKey{key, request.client}, request.part, next, request.arrived); got != request.want {
			t.Errorf("%s: got edition %d", name, got.edition())
		}
	}
}
