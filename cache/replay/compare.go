package replay

import (
	"runtime"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"golang.org/x/sync/errgroup"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/memory"
	"foretile/cache/replay/internal/report"
	"foretile/cache/replay/internal/sim"
	"foretile/cache/replay/internal/trace"
)

const (
	// batchSize is how many requests a run replays before the next run has its turn. It is
	// large because each turn starts by refilling the CPU's cache.
	batchSize = 1 << 16
	// A size of at least minServerSize stands for a server's cache.memory.size, overhead included.
	minServerSize = 1 << 20
	// A trace shorter than maxKeptRequests stays in memory after the survey. A longer one is read again.
	maxKeptRequests = 1 << 20
)

// Compare replays the trace through one cache for each combination of options, and writes
// each one's hit ratio, origin load and mean wait.
func (t *Trace) Compare(o Options, out Output) error {
	runs, err := o.runs(t.ttl)
	if err != nil {
		return err
	}
	future, distinctBytes, err := t.survey(runs, out)
	if err != nil {
		return err
	}
	bodies, withOverhead := t.sampleOverhead()
	engines := make([]*sim.Engine, len(runs))
	for i, r := range runs {
		r.Future, r.Size = future, r.size.resolve(distinctBytes)
		if r.size.bytes >= minServerSize {
			r.Size = int64(float64(r.Size) * float64(bodies) / float64(max(withOverhead, 1)))
		}
		if engines[i], err = sim.New(r.Options); err != nil {
			return err
		}
	}
	err = t.feed(engines, out)
	results := make([]report.Run, len(runs))
	for i, r := range runs { // even after an error, since Finish stops a policy's goroutines
		results[i] = report.Run{
			Policy: r.Policy, Size: r.size.text, SizeBytes: r.size.resolve(distinctBytes),
			Metatile: r.Metatile, Prefetch: r.Prefetch, Budget: r.Budget, Result: engines[i].Finish(),
		}
	}
	if err != nil {
		return err
	}
	if t.files.WholeSeconds() && runs[0].OriginLatency > 0 {
		out.note("Times are in whole seconds, so a second's requests count as simultaneous. That understates hits, and prefetch most.")
	}
	if out.JSON {
		err = report.JSON(out.Results, results)
	} else {
		err = report.Table(out.Results, results)
	}
	if err != nil || out.Chart == nil {
		return err
	}
	return report.SVG(out.Chart, "Hit ratio on "+t.name, results)
}

// survey makes an extra pass over the trace if a run needs to know all of it beforehand: the
// time of every request for belady, or the bytes of its distinct tiles for a percent size.
func (t *Trace) survey(runs []run, out Output) (future evict.Future, distinctBytes int64, err error) {
	if slices.ContainsFunc(runs, func(r run) bool { return r.Policy == sim.Belady }) {
		future = evict.Future{}
	} else if !slices.ContainsFunc(runs, func(r run) bool { return r.size.share > 0 }) {
		return nil, 0, nil
	}
	seen := map[uint64]struct{}{}
	kept := make([]trace.Request, 0, maxKeptRequests)
	err = t.read(out, func(r trace.Request) {
		if len(kept) < maxKeptRequests {
			kept = append(kept, r)
		}
		before := len(seen)
		seen[r.Key.Hash()] = struct{}{}
		if len(seen) > before {
			distinctBytes += int64(r.Bytes)
		}
		if future != nil {
			future.Add(r.Key, r.Time)
		}
	})
	if err != nil {
		return nil, 0, err
	}
	if len(kept) < maxKeptRequests {
		t.requests = slices.Values(kept)
	}
	out.note("They are for %s of %s in all.", english.Plural(len(seen), "distinct tile", ""), humanize.IBytes(uint64(distinctBytes)))
	return future, distinctBytes, nil
}

// sampleOverhead returns the bytes of the tiles at the start of the trace, and the memory that
// a server would spend on them. A simulated cache counts only bodies, so it shrinks by that ratio.
func (t *Trace) sampleOverhead() (bodies, withOverhead int64) {
	const sample = 20_000
	count := 0
	for r := range t.requests {
		bodies += max(int64(r.Bytes), 1)
		withOverhead += memory.TypicalCost(int(r.Bytes))
		count++
		if count == sample {
			break
		}
	}
	return bodies, withOverhead
}

// feed gives every request to every engine in one pass. The engines replay one batch in
// parallel while the next is being read.
func (t *Trace) feed(engines []*sim.Engine, out Output) error {
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	var filling, running []trace.Request
	dispatch := func() {
		_ = workers.Wait() // they return no errors
		filling, running = running[:0], filling
		for _, engine := range engines {
			workers.Go(func() error {
				for _, request := range running {
					engine.Request(request)
				}
				return nil
			})
		}
	}
	err := t.read(out, func(request trace.Request) {
		filling = append(filling, request)
		if len(filling) == batchSize {
			dispatch()
		}
	})
	dispatch()
	_ = workers.Wait()
	return err
}
