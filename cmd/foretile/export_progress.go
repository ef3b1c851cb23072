package main

import (
	"fmt"
	"math"
	"os"
	"time"

	"foretile/cache"
	"foretile/internal/tilestream"
)

// speedWindow is about how far back an export's speed is measured. Cached tiles come far faster than fetched ones.
const speedWindow = 5 * time.Second

// exportProgress shows an export on the bar of a seed job.
type exportProgress struct {
	bar   progressBar
	job   cache.SeedJob
	shown time.Time
	// The speed is measured from older. Once newer is speedWindow old, it takes older's place.
	older, newer progressReading
}

type progressReading struct {
	at   time.Time
	done uint64
}

// newExportProgress starts by printing the plan.
func newExportProgress(plan *tilestream.Plan) *exportProgress {
	start := progressReading{at: time.Now()}
	p := &exportProgress{job: cache.SeedJob{State: cache.SeedRunning, Total: plan.Total}, shown: start.at, older: start, newer: start}
	fmt.Fprintf(os.Stderr, "exporting %s%s: layer %q, zoom %s\n", aboutUnless(plan.TotalExact), countOf(plan.Total, "tile"), plan.Layer, plan.Zoom)
	printWarnings(plan.Warnings)
	return p
}

func (p *exportProgress) update(done uint64) {
	if time.Since(p.shown) < progressInterval {
		return
	}
	p.shown = time.Now()
	if p.shown.Sub(p.newer.at) >= speedWindow {
		p.older, p.newer = p.newer, progressReading{p.shown, done}
	}
	job := &p.job
	job.Done, job.Total = done, max(job.Total, done)
	if job.TilesPerSecond = float64(done-p.older.done) / p.shown.Sub(p.older.at).Seconds(); job.TilesPerSecond > 0 {
		job.SecondsLeft = int64(min(math.Ceil(float64(job.Total-done)/job.TilesPerSecond), 1<<62))
	}
	p.bar.show(*job)
}

func (p *exportProgress) finish(done uint64) {
	p.bar.show(cache.SeedJob{State: cache.SeedDone, Done: done, Total: done})
}
