package redis

import (
	"context"
	"slices"
	"time"

	"foretile/cache/internal/placement"
	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// Copying is held to moveRate bytes a second, with a small tile counted as minMoveBytes.
	moveRate     = 16 << 20
	minMoveBytes = 4 << 10
	// minMoveTime lets a very short interval get something done.
	minMoveTime = 5 * time.Second
)

// surveyor returns the function by which the planner asks which nodes hold some tiles. Asking
// renews the copies that are found. A node that does not answer counts as holding nothing.
func (t *Tier) surveyor(ctx context.Context, plan *placement.Plan) func([]tile.Key) [][]placement.Holding {
	return func(keys []tile.Key) [][]placement.Holding {
		asked := make([][]int, len(t.stores))
		for i, key := range keys {
			for _, node := range plan.Everywhere(key, t.homes(key)) {
				asked[node] = append(asked[node], i)
			}
		}
		holdings := make([][]placement.Holding, len(keys))
		for node, s := range t.stores {
			for chunk := range slices.Chunk(asked[node], namesPerCall) {
				b := s.newBatch()
				for _, i := range chunk {
					s.add(b, keys[i])
				}
				results, err := s.runIndex(ctx, "survey", b)
				if err != nil { // logged there
					break
				}
				for _, i := range chunk {
					shard := s.shardOf(keys[i])
					if found := results[shard].numbers; len(found) >= 3 { // three numbers for each tile, in the order asked
						results[shard].numbers = found[3:]
						if found[0] > 0 {
							holdings[i] = append(holdings[i], placement.Holding{Node: node, Bytes: found[0], Fetched: found[1], Copy: found[2] == 1})
						}
					}
				}
			}
		}
		return holdings
	}
}

// move makes copies until its time is up, and returns how many it tried. The next plan lists the rest again.
func (t *Tier) move(ctx context.Context, moves []placement.Move, limit time.Duration) (done int) {
	for deadline := time.Now().Add(limit); done < len(moves) && time.Now().Before(deadline); {
		var bytes int64
		from := done
		for ; done < len(moves) && bytes < maxBatchBytes; done++ {
			bytes += max(moves[done].Bytes, minMoveBytes)
		}
		earliestEnd := time.Now().Add(time.Duration(bytes) * time.Second / moveRate)
		t.copyTiles(ctx, moves[from:done])
		if !wait.For(ctx, time.Until(earliestEnd)) {
			break
		}
	}
	return done
}

func (t *Tier) copyTiles(ctx context.Context, moves []placement.Move) {
	sources := make([][]tile.Key, len(t.stores))
	for _, m := range moves {
		if !slices.Contains(sources[m.From], m.Key) {
			sources[m.From] = append(sources[m.From], m.Key)
		}
	}
	tiles := map[tile.Key]*tile.Tile{}
	for node, keys := range sources {
		if len(keys) == 0 {
			continue
		}
		s := t.stores[node]
		for i, found := range s.readWhole(ctx, keys) {
			tiles[keys[i]] = found.tile
		}
	}
	writes := make([][]write, len(t.stores))
	for _, m := range moves {
		if value := tiles[m.Key]; value != nil {
			writes[m.To] = append(writes[m.To], write{key: m.Key, tile: value, isCopy: true})
		}
	}
	for node, s := range t.stores {
		for chunk := range slices.Chunk(writes[node], maxBatchTiles) {
			_ = s.write(ctx, chunk) // counted and logged there
		}
	}
}
