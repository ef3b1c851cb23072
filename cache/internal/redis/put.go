package redis

import (
	"cmp"
	"context"
	"errors"
	"time"

	"foretile/cache/internal/record"
	"foretile/tile"
)

// What the operation put says of each tile.
const (
	putStored = 1 + iota
	putNoRoom
	putTooLarge
)

const (
	// maxFruitlessPuts bounds the tries that store nothing. A large tile may need more evictions than one call makes.
	maxFruitlessPuts = 8
	// In a small index, proxies that write at once choose the same tiles to evict, and only the first gains by it.
	// So each try chooses marginGrowth times as many as the last, up to maxMargin times what it needs.
	marginGrowth, maxMargin = 4, 64
)

// ErrTooLarge is the error of a write that says nothing about other tiles.
var ErrTooLarge = errors.New("the tile is too large for the capacity of its Redis node")

var (
	errNoRoom     = errors.New("no room could be made in it")
	errNearlyFull = errors.New("it is too near its maxmemory to take the tile")
)

// encodedTile is a write as index.lua takes it.
type encodedTile struct {
	key    tile.Key
	record []byte
	ttl    int64 // in milliseconds
	kind   int
}

// The kinds of tile that the operation put takes.
const (
	kindWanted = iota
	kindCopy
	kindSibling
)

func (w write) kind() int {
	switch {
	case w.isCopy:
		return kindCopy
	case w.isSibling:
		return kindSibling
	}
	return kindWanted
}

// write stores tiles, but for those that have expired. Its error says why one of them was not stored.
func (s *store) write(ctx context.Context, writes []write) (failure error) {
	var left []encodedTile
	for _, w := range writes {
		if ttl := time.Until(time.Unix(0, w.tile.KeepUntil)).Milliseconds(); ttl > 0 {
			left = append(left, encodedTile{w.key, record.Append(make([]byte, 0, len(w.tile.Body)+256), w.key, w.tile), ttl, w.kind()})
		}
	}
	encodedBytes := 0
	for _, t := range left {
		encodedBytes += len(t.record)
	}
	s.budget.Queued(encodedBytes)
	defer s.budget.Queued(-encodedBytes)
	dropped := len(writes) - len(left)
	for fruitless, margin := 0, 1; len(left) > 0; margin = min(margin*marginGrowth, maxMargin) {
		outcomes, err := s.put(ctx, left, margin)
		var again []encodedTile
		for i, t := range left {
			switch {
			case outcomes[i] == putStored && t.kind == kindCopy:
				s.copied.Add(1)
			case outcomes[i] == putStored:
				s.written.Add(1)
			case outcomes[i] == putTooLarge:
				dropped, failure = dropped+1, s.whyTooLarge(t)
			default:
				again = append(again, t)
			}
		}
		if len(again) == len(left) {
			fruitless++
		}
		left = again
		if len(left) > 0 && !s.worthRepeating(err, fruitless) {
			dropped, failure = dropped+len(left), cmp.Or(err, errNoRoom)
			break
		}
	}
	s.dropped.Add(uint64(dropped))
	return failure
}

// whyTooLarge tells a tile that will never fit from one that does not fit while the node is near its maxmemory.
// It does not look at the current limit, which may already be higher than the one that refused the tile.
func (s *store) whyTooLarge(t encodedTile) error {
	if s.maxFootprint(t) <= s.capacity.Load()/int64(len(s.shards)) {
		return errNearlyFull
	}
	return ErrTooLarge
}

// maxFootprint is an upper bound on the bytes that index.lua counts for a tile.
func (s *store) maxFootprint(t encodedTile) int64 {
	return int64(len(t.record)*5/4+2*len(s.redisKey(t.key))) + 256
}

// worthRepeating allows for a failover that outlasts one call, whether the old master hangs or has become a replica.
func (s *store) worthRepeating(err error, fruitless int) bool {
	switch {
	case err == nil:
		return fruitless < maxFruitlessPuts
	case isDemoted(err):
		return s.noteDemoted()
	}
	return isOutage(err) && fruitless < 2
}

// put makes one try at storing tiles, and returns what became of each, or 0 where its shard failed.
// A shard that is nearly full is first asked which tiles to evict, since the script must be given their keys.
func (s *store) put(ctx context.Context, tiles []encodedTile, margin int) ([]int64, error) {
	lengths, records, bytes := s.newBatch(), s.newBatch(), make([]int64, len(s.shards))
	for _, t := range tiles {
		s.add(lengths, t.key, len(t.record), margin)
		s.add(records, t.key, t.record, t.ttl, t.kind)
		bytes[s.shardOf(t.key)] += s.maxFootprint(t)
	}
	for i, sh := range s.shards {
		if sh.bytes.Load()+bytes[i] <= s.shardLimit() {
			lengths[i] = nil
		}
	}
	replies, err := s.evictAndPut(ctx, lengths, records)
	outcomes := make([]int64, len(tiles))
	for i, t := range tiles {
		if reply := &replies[s.shardOf(t.key)]; len(reply.numbers) > 0 {
			outcomes[i], reply.numbers = reply.numbers[0], reply.numbers[1:]
		}
	}
	return outcomes, err
}

// evictAndPut runs choose on one batch, and put on the other with the tiles that were chosen.
func (s *store) evictAndPut(ctx context.Context, lengths, records batch) ([]indexReply, error) {
	victims, err := s.runIndex(ctx, "choose", lengths)
	if err != nil {
		return make([]indexReply, len(s.shards)), err
	}
	for shard, chosen := range victims {
		if len(chosen.names) > 0 {
			s.addNames(records, shard, chosen.names)
		}
	}
	return s.runIndex(ctx, "put", records)
}
