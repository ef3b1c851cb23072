package discover

import (
	"context"
	"maps"
	"strings"
	"time"

	"foretile/upstream/internal/ogc"
)

// A sprite is two files: an index of where each icon is, and the image that has them. Halves of
// different editions would show the wrong icons, so they are fetched, kept and expired as one entry.

const (
	spriteAttempts = 3
	// A client that asks for the second half within halfWindow of the first gets the same edition.
	halfWindow = 2 * time.Second
	// maxHalves bounds how many such clients are remembered. Others get the present edition.
	maxHalves = 4096
)

func isSpriteImage(path string) bool { return strings.HasSuffix(path, ".png") }

// spriteHalves returns the paths of the index and the image, given either.
func spriteHalves(path string) (index, image string) {
	base := path[:strings.LastIndexByte(path, '.')]
	return base + ".json", base + ".png"
}

// part says which of its entry's parts a resource is.
func (r *Resource) part() int {
	if r.Role == ogc.Sprite && isSpriteImage(r.path) {
		return 1
	}
	return 0
}

// fetchSprite asks for the index both before and after the image, in case the origin replaces the sprite meanwhile.
func (r *Resource) fetchSprite(ctx context.Context, older [2]*answer) ([]*answer, error) {
	indexPath, imagePath := spriteHalves(r.path)
	index, err := r.fetchPart(ctx, indexPath, older[0])
	if err != nil {
		return nil, err
	}
	for range spriteAttempts {
		image, err := r.fetchPart(ctx, imagePath, older[1])
		if err != nil {
			return nil, err
		}
		if older[0] != nil && index.digest == older[0].digest && image.digest == older[1].digest {
			return []*answer{index, image}, nil
		}
		before := index
		if index, err = r.fetchPart(ctx, indexPath, before); err != nil {
			return nil, err
		}
		if index.digest == before.digest {
			return []*answer{index, image}, nil
		}
	}
	return nil, errNotShared
}

type halfKey struct {
	sprite cacheKey
	client uint64
}

// halves is what a client has lately been sent of a sprite.
type halves struct {
	edition [2]uint64
	sent    [2]bool
	until   time.Time
}

// matchOtherHalf returns the edition to answer with. That is found, unless the sprite was
// refreshed between this request, which arrived at a given time, and the client's for the other half.
func (c *documentCache) matchOtherHalf(key halfKey, part int, found *entry, arrived time.Time) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	h, known := c.halves[key]
	isRecent := known && arrived.Before(h.until)
	if s := c.slots[key.sprite]; s != nil && isRecent && !h.sent[part] {
		for _, e := range [...]*entry{s.entry, s.previous} {
			if e != nil && e.edition() == h.edition && found.edition() != h.edition {
				found = e
			}
		}
	}
	if !isRecent || found.edition() != h.edition {
		h = halves{edition: found.edition(), until: time.Now().Add(halfWindow)}
	}
	h.sent[part] = true
	if len(c.halves) >= maxHalves {
		maps.DeleteFunc(c.halves, func(_ halfKey, old halves) bool { return arrived.After(old.until) })
	}
	if known || len(c.halves) < maxHalves {
		c.halves[key] = h
	}
	return found
}
