package prefetch

import (
	"fmt"
	"time"

	"foretile/cache/internal/predict"
)

const saveInterval = time.Minute

// stateName keeps each model apart, so that trying another loses nothing.
func (p *Prefetcher) stateName() string { return "prefetch-" + p.options.Settings.Model }

func (p *Prefetcher) restore() {
	data, version := p.options.State.Load(p.stateName())
	if version == 0 {
		return
	}
	err := fmt.Errorf("it has version %d, and this release reads %d", version, predict.StateVersion)
	if version == predict.StateVersion {
		err = p.planner.Restore(data)
	}
	if err != nil {
		p.options.Log.Warn("the saved prediction model cannot be used; learning afresh", "error", err)
	}
}

func (p *Prefetcher) save() {
	p.mu.Lock()
	var data []byte
	if p.unsaved && p.options.State != nil {
		data, p.unsaved = p.planner.Save(), false
	}
	p.mu.Unlock()
	// The store has logged any failure. The next round tries again.
	if data != nil && p.options.State.Save(p.stateName(), predict.StateVersion, data) != nil {
		p.mu.Lock()
		p.unsaved = true
		p.mu.Unlock()
	}
}
