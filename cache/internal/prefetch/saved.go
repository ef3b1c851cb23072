package prefetch

import "time"

const saveInterval = time.Minute

// stateName keeps each model apart, so that trying another loses nothing.
func (p *Prefetcher) stateName() string { return "prefetch-" + p.options.Settings.Model }

func (p *Prefetcher) restore() {
	data, version := p.options.State.Load(p.stateName())
	if version == 0 {
		return
	}
	if err := p.planner.Restore(data, version); err != nil {
		p.options.Log.Warn("the saved prediction model cannot be used; learning afresh", "error", err)
	}
}

func (p *Prefetcher) save() {
	p.mu.Lock()
	var data []byte
	var version uint16
	if p.unsaved && p.options.State != nil {
		data, version = p.planner.Save()
		p.unsaved = false
	}
	p.mu.Unlock()
	// The store has logged any failure. The next round tries again.
	if data != nil && p.options.State.Save(p.stateName(), version, data) != nil {
		p.mu.Lock()
		p.unsaved = true
		p.mu.Unlock()
	}
}
