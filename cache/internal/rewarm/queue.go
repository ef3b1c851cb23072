package rewarm

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream"
)

// Rewarming takes a quarter of an origin's slots, and at most maxWorkers, since a busy origin is slower for clients too.
const (
	slotShare  = 4
	maxWorkers = 8
)

// queues has one for each origin server with work to do, so that a slow one holds up no other.
type queues struct {
	mu       sync.Mutex
	byOrigin map[upstream.Queue]*queue
}

// A queue has at most config.MaxRewarm jobs, best first.
type queue struct {
	jobs    []*job
	byBlock map[tile.Key]*job
	workers int
}

// A job is one fetch: the chosen tiles of a block.
type job struct {
	source source
	block  tile.Key
	tiles  []tile.Coord
	score  float64 // the sum of theirs
}

func (r *Rewarmer) enqueue(ctx context.Context, found []candidate) {
	r.queues.mu.Lock()
	defer r.queues.mu.Unlock()
	changed := map[*queue]*upstream.Source{}
	for _, c := range found {
		q := r.queues.byOrigin[c.source.Queue()]
		if q == nil {
			q = &queue{byBlock: map[tile.Key]*job{}}
			r.queues.byOrigin[c.source.Queue()] = q
		}
		q.add(c)
		changed[q] = c.source.Source
	}
	for q, src := range changed {
		q.sortAndTrim()
		allowed := min(max(src.Load().Max/slotShare, 1), maxWorkers)
		for q.workers < allowed {
			q.workers++
			r.running.Go(func() { r.work(ctx, src.Queue()) })
		}
	}
}

func (q *queue) add(c candidate) {
	block := c.source.Key(c.source.BlockStart(c.at))
	j := q.byBlock[block]
	if j == nil {
		j = &job{block: block}
		q.jobs, q.byBlock[block] = append(q.jobs, j), j
	}
	j.source = c.source
	if !slices.Contains(j.tiles, c.at) {
		j.tiles = append(j.tiles, c.at)
		j.score += c.score
	}
}

func (q *queue) sortAndTrim() {
	slices.SortFunc(q.jobs, func(a, b *job) int { return cmp.Compare(b.score, a.score) })
	kept := min(len(q.jobs), config.MaxRewarm)
	for _, dropped := range q.jobs[kept:] {
		delete(q.byBlock, dropped.block)
	}
	q.jobs = slices.Delete(q.jobs, kept, len(q.jobs))
}

// next returns an origin's best job, or nil to a worker that is then to end.
func (qs *queues) next(origin upstream.Queue) *job {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	q := qs.byOrigin[origin]
	if len(q.jobs) == 0 {
		q.workers--
		if q.workers == 0 {
			delete(qs.byOrigin, origin)
		}
		return nil
	}
	j := q.jobs[0]
	q.jobs[0], q.jobs = nil, q.jobs[1:]
	delete(q.byBlock, j.block)
	return j
}

func (r *Rewarmer) work(ctx context.Context, origin upstream.Queue) {
	for j := r.queues.next(origin); j != nil && ctx.Err() == nil; j = r.queues.next(origin) {
		src := j.source.Source
		// Clients may have had some fetched while the job waited.
		tiles := slices.DeleteFunc(j.tiles, func(at tile.Coord) bool { return !r.options.Cache.Outdated(src, at) })
		if len(tiles) == 0 || !r.sources.isCurrent(j.source) {
			continue
		}
		for _, at := range tiles {
			r.options.Memory.NoteRewarm(src.Key(at))
		}
		if r.options.Cache.Renew(ctx, src, tiles[0]) {
			r.rewarmed.Add(uint64(len(tiles)))
		}
	}
}
