package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// programBytes is about what is resident of the binary itself, which the runtime does not count.
const programBytes = 20 << 20

const (
	// connectionBytes is about what an idle connection takes. Each goroutine is counted as one, and reduces the headroom by this much.
	connectionBytes = 8 << 10
	// crowdedHeadroom is the headroom that is left however many connections there are.
	crowdedHeadroom = 16 << 20
)

// paceCollector tunes the garbage collector to keep the process within about 1.4 times the cache's size. Go's default would
// let a full cache double it. GOGC and GOMEMLIMIT turn this off.
//
// The heap may grow by a quarter between collections. A soft limit cuts that short, and has free
// pages returned at once. The limit gives way when more is really in use, as for many
// connections, since a fixed one would have the collector run without pause.
func paceCollector(cacheSize int64) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	p := &pacer{
		headroom:      min(max(cacheSize/4, 8<<20), 256<<20),
		leastHeadroom: max(cacheSize/10, 8<<20),
		limit:         cacheSize*14/10 - programBytes,
	}
	p.adjust()
}

// pacer sets GOGC and GOMEMLIMIT anew after each collection.
type pacer struct {
	// headroom is the garbage that may build up between collections, in bytes.
	headroom int64
	// leastHeadroom is how far the memory limit always stays above what is in use.
	leastHeadroom int64
	// limit is the memory limit that is wanted.
	limit int64

	// Each change stops the world, so these remember what is set.
	setPercent, setLimit int64
}

// adjust runs after each collection, as the cleanup of an object that nothing keeps. Each run arranges
// the next, so no two overlap.
func (p *pacer) adjust() {
	live, other := memoryInUse()
	headroom := max(p.headroom-connectionBytes*int64(runtime.NumGoroutine()), min(crowdedHeadroom, p.headroom))
	leastPercent := int64(25)
	if headroom < p.headroom/2 { // thousands of connections, which make little garbage
		leastPercent = 12
	}
	// Capped, because the live heap may have grown to the goal by the next collection, and
	// that collection's own goal is set before this runs.
	percent := min(max(100*headroom/max(live, 1), leastPercent), 400)
	if percent != p.setPercent {
		p.setPercent = percent
		debug.SetGCPercent(int(percent))
	}
	// A small cache gets more room as more is in use, since each collection then costs more.
	inUse := live + other
	room := max(p.leastHeadroom, min(inUse/8, 16<<20))
	limit := max(p.limit, inUse+room)
	limit -= limit % (1 << 20) // in whole MiB, so that it seldom changes
	if limit != p.setLimit {
		p.setLimit = limit
		debug.SetMemoryLimit(limit)
	}
	runtime.AddCleanup(new(*byte), (*pacer).adjust, p)
}

// memoryInUse returns the live heap, and what else the runtime cannot give back: stacks, its
// own tables, and the gaps in spans that are partly used.
func memoryInUse() (live, other int64) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	other = int64(samples[1].Value.Uint64())
	for _, heap := range samples[2:] {
		other -= int64(heap.Value.Uint64())
	}
	return int64(samples[0].Value.Uint64()), other
}
