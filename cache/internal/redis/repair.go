package redis

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/wait"
)

const (
	repairInterval = time.Second
	// catchUpPause is the pause between repairs while an index needs more of them.
	catchUpPause = 10 * time.Millisecond
	// One repair checks about sweepTiles of a node, but no fewer than minShardSweep in each shard.
	sweepTiles, minShardSweep = 256, 32
	// scanKeys is how many of the server's keys it looks at for an index that is being rebuilt.
	scanKeys = 1000

	// These are as in index.lua.
	stateField, adopted = "state", "done"
)

var globEscaper = strings.NewReplacer(`*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`, `\`, `\\`)

// repair brings a part of each index into line with the tiles that are really there, and reports
// whether one needs more of that at once. Its error is already logged.
func (s *store) repair(ctx context.Context) (behind bool, _ error) {
	listed, err := s.listSome(ctx)
	if err != nil {
		return false, err
	}
	swept, sweepErr := s.runIndex(ctx, "sweep", listed)
	adopting := s.newBatch()
	for i, reply := range swept {
		if len(reply.numbers) == 0 {
			continue
		}
		behind = behind || reply.numbers[0] > int64(len(listed[i].keys)/32)
		if reply.adoption != adopted && err == nil {
			adopting[i], err = s.scanSome(ctx, s.shards[i], reply.adoption)
		}
	}
	counted, adoptErr := s.runIndex(ctx, "adopt", adopting)
	overfull := s.newBatch()
	for i, sh := range s.shards {
		stillRebuilding := counted[i].adoption != "" && counted[i].adoption != adopted
		behind = behind || stillRebuilding
		if sh.bytes.Load() > s.shardLimit() {
			overfull.of(i)
			behind = true
		}
	}
	_, evictErr := s.evictAndPut(ctx, overfull, s.newBatch())
	err = cmp.Or(sweepErr, err, adoptErr, evictErr)
	return behind && err == nil, err
}

// listSome returns the next tiles that each index lists.
func (s *store) listSome(ctx context.Context) (batch, error) {
	pages := make([]*goredis.ScanCmd, len(s.shards))
	err := s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
		pipeline := client.Pipeline()
		for i, sh := range s.shards {
			pages[i] = pipeline.HScan(ctx, sh.index, sh.sweepCursor, "", int64(max(sweepTiles/len(s.shards), minShardSweep)))
		}
		_, err := pipeline.Exec(ctx)
		return err
	})
	if isOutage(err) { // else sweep meets the same fault, and mends or reports it
		return nil, err
	}
	listed := s.newBatch()
	for i, sh := range s.shards {
		var fields, names []string
		fields, sh.sweepCursor = pages[i].Val()
		for pair := range slices.Chunk(fields, 2) {
			if pair[0] != stateField {
				names = append(names, pair[0])
			}
		}
		s.addNames(listed, i, names)
	}
	return listed, nil
}

// scanSome looks for a shard's tiles among the server's next keys, and returns the arguments of adopt.
func (s *store) scanSome(ctx context.Context, sh *shard, from string) (found *scriptCall, _ error) {
	cursor, _ := strconv.ParseUint(from, 10, 64) // from the start, if it is no number
	err := s.DoBackground(ctx, func(ctx context.Context, _ goredis.Cmdable) error {
		server, err := s.ServerOf(ctx, sh.index)
		if err != nil {
			return err
		}
		keys, next, err := server.Scan(ctx, cursor, globEscaper.Replace(sh.base)+"*", scanKeys).Result()
		if err == nil {
			found = &scriptCall{keys, []any{from, next}}
		}
		return err
	})
	s.noteRefusal(err)
	return found, err
}

// maintain runs until ctx ends, and calls measured after each look at the server.
func (s *store) maintain(ctx context.Context, measured func()) {
	for {
		s.measure(ctx)
		behind, _ := s.repair(ctx)
		measured()
		next := time.Now().Add(repairInterval)
		for behind && time.Now().Before(next) && wait.For(ctx, catchUpPause) {
			behind, _ = s.repair(ctx)
		}
		if !wait.For(ctx, time.Until(next)) {
			return
		}
	}
}
