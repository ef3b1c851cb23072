package disk

import (
	"sync"
	"time"

	"foretile/internal/splice"
	"foretile/tile"
)

const (
	// verifiedFor is the longest that a record is sent without being read and verified again.
	verifiedFor = time.Minute
	// maxVerified and maxVerifiedHead bound the table to about 3 MiB, or 5 with the longest validators.
	maxVerified, maxVerifiedHead = 8192, 384
)

// verifiedRecords has the heads of the large records whose checksums have lately been verified, so that their bodies
// can go from the page cache to a socket unread. It is emptied whole when its time is up, and until then takes no more once it is full.
type verifiedRecords struct {
	mu      sync.Mutex
	records map[recordID]verifiedRecord
	since   time.Time
}

type recordID struct {
	segment *segment // not its id, which is used again if the directory is replaced
	offset  uint32
}

type verifiedRecord struct {
	key      tile.Key
	head     *tile.Tile // with no Body
	bodySize int
}

func (v *verifiedRecords) lock() {
	v.mu.Lock()
	if v.records == nil || time.Since(v.since) >= verifiedFor {
		v.records, v.since = map[recordID]verifiedRecord{}, time.Now()
	}
}

func (v *verifiedRecords) add(s *segment, at location, key tile.Key, found *tile.Tile) {
	v.lock()
	defer v.mu.Unlock()
	if len(v.records) < maxVerified && at.length()-len(found.Body) <= maxVerifiedHead {
		v.records[recordID{s, at.offset}] = verifiedRecord{key, found.WithBody(nil), len(found.Body)}
	}
}

func (v *verifiedRecords) find(s *segment, at location) verifiedRecord {
	v.lock()
	defer v.mu.Unlock()
	return v.records[recordID{s, at.offset}]
}

// spliceTile returns a tile whose body is in a pipe, or nil unless the record is verified and still in the page cache.
func (t *Tier) spliceTile(s *segment, key tile.Key, at location, how ReadOptions) (*tile.Tile, *splice.Pipe) {
	// During a hang, pages that are still on their way in would count as cached.
	if !how.Pipes.TakesFile(at.length()) || t.reader.overdue.Load() > 0 {
		return nil, nil
	}
	known := t.verified.find(s, at)
	if known.head == nil || known.key != key {
		return nil, nil
	}
	headSize := at.length() - known.bodySize
	body := bufferFor(at.length(), how.Spare)[headSize:]
	pipe := how.Pipes.FromFile(s.raw, int64(at.offset)+int64(headSize), body)
	if pipe == nil {
		return nil, nil
	}
	return known.head.WithBody(body), pipe
}
