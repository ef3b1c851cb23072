package originwrites

import (
	"time"

	"foretile/internal/wait"
)

// truncationTime is what GeoServer is given to truncate its own tiles, which it does in the background after it has
// answered a write. Until then it may give us old ones, and only an administrator may ask how far it has got.
const truncationTime = 3 * time.Second

// fixedDelays are the delays after which a purge is made again, when we cannot tell when the origin has finished.
var fixedDelays = []time.Duration{truncationTime, time.Minute, 10 * time.Minute}

func (p *Purger) repeatAtFixedTimes(b batch) {
	for _, delay := range fixedDelays {
		p.repeat(b, delay)
	}
}

// repeat purges a batch again after between one and two times a delay, or at Close.
// Its caller is counted in p.working, so Close waits for the goroutine too.
func (p *Purger) repeat(b batch, delay time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.repeats[delay] == nil {
		p.repeats[delay] = batch{}
		p.working.Go(func() {
			for due := p.takeRepeats(delay); len(due) > 0; due = p.takeRepeats(delay) {
				wait.For(p.running, delay)
				p.purge(due)
			}
		})
	}
	p.repeats[delay].addAll(b)
}

func (p *Purger) takeRepeats(delay time.Duration) batch {
	p.mu.Lock()
	defer p.mu.Unlock()
	taken := p.repeats[delay]
	p.repeats[delay] = batch{}
	if len(taken) == 0 {
		delete(p.repeats, delay)
	}
	return taken
}
