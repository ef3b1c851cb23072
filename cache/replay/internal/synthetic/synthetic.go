// Package synthetic makes up traces of tile requests. On one CPU architecture, the
// same workload, seed and length always give the same requests.
package synthetic

import (
	"container/heap"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

const (
	layer             = "base" // of every workload
	concurrentClients = 200
	burstGapMS        = 2      // between the requests for one view
	staggerMS         = 10_000 // clients start within this time
)

// Workloads lists the workloads:
//
//	browse        people pan, zoom and jump between Zipf-popular places
//	shift         browse, but the popular places change halfway through
//	scan          browse, plus a bulk downloader sweeping an area once
//	drive         vehicles follow shared routes at one zoom level
//	zipf          independent Zipf(0.8) draws with Poisson arrivals
//	tour          people follow fixed sequences of distant places, whose tiles soon expire
//	explore       people move and pause as measured, and their maps ask after each gesture
//	explore-live  explore, but the maps also ask during gestures
//	trips         vehicles change speed and stop at junctions, at a real pace
func Workloads() []string {
	return []string{"browse", "shift", "scan", "drive", "zipf", "tour", "explore", "explore-live", "trips"}
}

// TTL is the tile lifetime that a workload is meant to be replayed with, or 0 for no expiry.
func TTL(workload string) time.Duration {
	if workload == "tour" {
		return 30 * time.Second
	}
	return 0
}

// Generate returns a workload's requests in time order. Each pass over them starts afresh.
// Every pause between a client's moves is multiplied by pauses.
func Generate(workload string, seed uint64, requests int, pauses float64) (iter.Seq[trace.Request], error) {
	if !slices.Contains(Workloads(), workload) {
		return nil, fmt.Errorf("unknown workload %q: want one of %s", workload, strings.Join(Workloads(), ", "))
	}
	return func(yield func(trace.Request) bool) { generate(workload, seed, requests, pauses, yield) }, nil
}

func generate(workload string, seed uint64, requests int, pauses float64, yield func(trace.Request) bool) {
	w := newWorld(seed)
	var queue schedule
	for _, s := range newSources(workload, w) {
		heap.Push(&queue, &stream{source: s, timeMS: pauses * w.uniform(0, staggerMS)})
	}
	set := trace.SetID(layer, "")
	for written := 0; written < requests; heap.Fix(&queue, 0) {
		s := queue[0]
		if len(s.burst) == 0 {
			s.timeMS += pauses * s.pauseMS
			s.client, s.burst, s.pauseMS = s.source.next()
			s.awaitRequest()
			continue
		}
		t := s.burst[0].tile
		if !yield(trace.Request{
			Time:   int64(s.timeMS) * int64(time.Millisecond),
			Client: uint64(s.client),
			Key:    tile.Key{Set: set, Coord: tile.Coord{Z: uint8(t.z), X: uint32(t.x), Y: uint32(t.y)}},
			Bytes:  uint32(w.tileBytes(t)),
		}) {
			return
		}
		s.burst = s.burst[1:]
		s.awaitRequest()
		written++
		if workload == "shift" && written == requests/2 {
			w.shufflePopularity()
		}
	}
}

// A request is for a tile, some time after the request before it or the start of its burst.
type request struct {
	tile  signedTile
	gapMS float64
}

// A source is an endless supply of requests from one client at a time.
type source interface {
	// next returns the client's next burst of requests, which may be empty,
	// and the pause that follows it.
	next() (client int, burst []request, pauseMS float64)
}

func newSources(workload string, w *world) []source {
	newClient := func() source { return &visitor{world: w} }
	switch workload {
	case "zipf":
		return []source{newIndependentDraws(w)}
	case "drive":
		routes := newRoads(w)
		newClient = func() source { return &vehicle{world: w, routes: routes} }
	case "tour":
		tours := newTours(w)
		newClient = func() source { return &tourist{world: w, tours: tours} }
	case "explore":
		newClient = func() source { return &explorer{world: w, libraries: []library{leafletWhenIdle}} }
	case "explore-live":
		newClient = func() source { return &explorer{world: w, libraries: []library{leaflet, openLayers, mapLibre}} }
	case "trips":
		streets := newStreets(w)
		newClient = func() source { return &driver{world: w, streets: streets} }
	}
	var sources []source
	for range concurrentClients {
		sources = append(sources, newClient())
	}
	if workload == "scan" {
		sources = append(sources, newDownloader(w))
	}
	return sources
}

// A stream is a source and the unsent rest of its current burst.
type stream struct {
	source  source
	timeMS  float64
	client  int
	burst   []request
	pauseMS float64
}

// awaitRequest moves the stream's time on to the next request of its burst, if there is one.
func (s *stream) awaitRequest() {
	if len(s.burst) > 0 {
		s.timeMS += s.burst[0].gapMS
	}
}

// schedule is a heap of streams, earliest first.
type schedule []*stream

func (s schedule) Len() int           { return len(s) }
func (s schedule) Less(i, j int) bool { return s[i].timeMS < s[j].timeMS }
func (s schedule) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *schedule) Push(x any)        { *s = append(*s, x.(*stream)) }
func (s *schedule) Pop() any {
	last := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	return last
}
