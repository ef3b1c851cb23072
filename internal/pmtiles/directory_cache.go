package pmtiles

import (
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/singleflight"

	"foretile/internal/bounded"
)

const (
	entryBytes = 24
	// A leaf usually has at least 4,096 entries, but a writer may make them much smaller.
	smallLeafBytes = 4 << 10
)

// A DirectoryCache keeps the leaf directories of any number of readers, up to one bound. Those of
// a reader that is no longer used are never wanted again, and so give way to others.
type DirectoryCache struct {
	leaves  *bounded.Map[[]Entry]
	loading singleflight.Group
	readers atomic.Uint64
}

// NewDirectoryCache returns an empty cache. Close it when done.
func NewDirectoryCache(maxBytes int64) *DirectoryCache {
	return &DirectoryCache{leaves: bounded.New[[]Entry](max(maxBytes/smallLeafBytes, 1), maxBytes)}
}

// Close frees the directories. Readers still work afterwards, but read a leaf each time.
func (c *DirectoryCache) Close() { c.leaves.Close() }

// get calls load at most once at a time for each leaf.
func (c *DirectoryCache) get(reader uint64, leaf Entry, load func() ([]Entry, error)) ([]Entry, error) {
	key := strconv.FormatUint(reader, 36) + " " + strconv.FormatUint(leaf.Offset, 36) + " " + strconv.FormatUint(uint64(leaf.Length), 36)
	if entries, found := c.leaves.Get(key); found {
		return entries, nil
	}
	entries, err, _ := c.loading.Do(key, func() (any, error) {
		if entries, found := c.leaves.Get(key); found { // another load may have ended since the first look
			return entries, nil
		}
		entries, err := load()
		if err == nil {
			c.leaves.Put(key, entries, max(int64(len(entries))*entryBytes, smallLeafBytes), 0)
		}
		return entries, err
	})
	return entries.([]Entry), err
}
