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
	// A file must have been unchanged for this long before its stamp is trusted. A change in the same
	// tick of the file system's clock would not show, and a write sets the time as it begins.
	minUnchanged, minUnchangedIfCoarse = 250 * time.Millisecond, 3 * time.Second
)

// fileStamp differs after anyone has written to a file or cut it short. It is zero if it is not known.
type fileStamp struct {
	changed int64 // the ctime in Unix nanoseconds, which unlike the mtime cannot be set back
	size    int64
}

// showsChangesFrom reports whether any change to the file from now on will give it another stamp.
func (f fileStamp) showsChangesFrom(now time.Time) bool {
	age := now.Sub(time.Unix(0, f.changed))
	if f.changed%int64(time.Second) == 0 {
		return age >= minUnchangedIfCoarse
	}
	return age >= minUnchanged
}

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
	stamp    fileStamp // from before the record was read
}

func (v *verifiedRecords) lock() {
	v.mu.Lock()
	if v.records == nil || time.Since(v.since) >= verifiedFor {
		v.records, v.since = map[recordID]verifiedRecord{}, time.Now()
	}
}

func (v *verifiedRecords) add(s *segment, at location, stamp fileStamp, key tile.Key, found *tile.Tile) {
	v.lock()
	defer v.mu.Unlock()
	if len(v.records) < maxVerified && at.length()-len(found.Body) <= maxVerifiedHead {
		v.records[recordID{s, at.offset}] = verifiedRecord{key, found.WithBody(nil), len(found.Body), stamp}
	}
}

// find forgets a record that was verified before its file last changed.
func (v *verifiedRecords) find(s *segment, at location, stamp fileStamp) verifiedRecord {
	v.lock()
	defer v.mu.Unlock()
	id := recordID{s, at.offset}
	if known := v.records[id]; known.stamp == stamp {
		return known
	}
	delete(v.records, id)
	return verifiedRecord{}
}

// spliceOrRead is readTile, but leaves the body in a pipe if it can, and otherwise notes that the record is verified.
func (t *Tier) spliceOrRead(s *segment, key tile.Key, at location, how ReadOptions) (*tile.Tile, *splice.Pipe, error) {
	var stamp fileStamp
	// A file system that has no reads without waiting, such as NFS, can hang in a stat or a splice.
	// And during a hang, pages that are still on their way in would count as cached.
	if how.Pipes.TakesFile(at.length()) && t.reader.direct.Load() && t.reader.overdue.Load() == 0 {
		stamp = stampOf(s)
		if found, pipe := t.spliceTile(s, key, at, stamp, how); found != nil {
			return found, pipe, nil
		}
	}
	trusted := stamp != fileStamp{} && stamp.showsChangesFrom(time.Now())
	found, err := t.readTile(s, key, at, how)
	if found != nil && trusted {
		t.verified.add(s, at, stamp, key, found)
	}
	return found, nil, err
}

// spliceTile returns a tile whose body is in a pipe, or nil unless the record is verified and still in the page cache.
func (t *Tier) spliceTile(s *segment, key tile.Key, at location, stamp fileStamp, how ReadOptions) (*tile.Tile, *splice.Pipe) {
	known := t.verified.find(s, at, stamp)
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
