package stream

import (
	"time"

	"foretile/cache"
	"foretile/upstream"
)

// Poll lists a layer's changes after a version, for a client that may ask another proxy next time.
func Poll(tiles *cache.Cache, layer *upstream.Layer, since int64) cache.Changes {
	asked := time.Now()
	answer := tiles.Changes(layer, since)
	if spread := tiles.Internal().SpreadTime(); spread > 0 {
		// Say that proxy A has just made version 100, and that we have made 101 before hearing of it. Asked
		// from 101, A would skip 100. So the client is to ask from a time whose changes we have all heard of.
		heardUntil := asked.Add(-spread).UnixMicro()
		oldestKnown := tiles.Internal().OwnChanges("", -1).Next // from before this, the answer would be that everything changed
		answer.Next = min(answer.Next, max(heardUntil, since, oldestKnown))
	}
	return answer
}
