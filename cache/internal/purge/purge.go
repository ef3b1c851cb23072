package purge

import (
	"context"
	"sync"
	"time"

	"foretile/cache/internal/region"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/tile/area"
)

// maxSleepPast is the furthest ahead that sleepPast waits for. It covers the tick of a coarse clock.
const maxSleepPast = 10 * time.Millisecond

// Request is one purge.
type Request struct {
	Layer string
	Area  *region.Region // nil for everywhere
	Zoom  area.Zoom
	Soft  bool
	// Verify, unless Soft is set, gives the verdict Unverified.
	Verify bool
	// Padding is in pixels. With any, Area counts as the boxes of its outline.
	Padding uint16
	// If CRS is set, the grids in it are purged by NativeBoxes, which are in their units, and only the others by Area.
	CRS         tile.CRS
	NativeBoxes []tile.Box
}

// forOlderPeers returns a request that a proxy which reads only version 1 of a record can follow,
// if this one is a batch of edits. That proxy would otherwise purge every layer.
func (request *Request) forOlderPeers() Request {
	if request.Padding == 0 && !request.Verify && !request.Area.HasBoxes() {
		return *request
	}
	return Request{Layer: request.Layer, Zoom: request.Zoom, Soft: request.Soft}
}

// rules returns the request's rules, which still lack their IDs.
func (request *Request) rules() (rules []*rule) {
	e := effect{verdict: Purged, zoom: request.Zoom, crs: request.CRS, padding: request.Padding}
	switch {
	case request.Soft:
		e.verdict = SoftPurged
	case request.Verify:
		e.verdict = Unverified
	}
	if !request.Area.Empty() {
		rules = append(rules, &rule{layer: request.Layer, effect: e, area: request.Area, outline: request.Area.Outline(outlineBoxes)})
	}
	e.native = true
	for _, box := range request.NativeBoxes {
		rules = append(rules, &rule{layer: request.Layer, effect: e, box: box})
	}
	return rules
}

// Receipt says where a purge was recorded.
type Receipt struct {
	// Version is the layer's in /{layer}/changes.
	Version int64
	Stores  []Recording
	// Risks says, for each Redis node, how it could lose the purge. It is empty if any store is sure to keep it.
	Risks []string
}

// Recording is the outcome of writing a purge to the disk or to one node.
type Recording struct {
	Name     string `json:"name"`
	Recorded bool   `json:"recorded"`
	Error    string `json:"error,omitempty"`
}

// Purge puts a request into force here, and waits until the disk and each node have it or
// have failed. Those that failed get it later, for as long as this process runs.
func (s *Store) Purge(ctx context.Context, request Request) Receipt {
	if s.hasOlderPeer() {
		request = request.forOlderPeers()
	}
	rules := request.rules()
	if len(rules) == 0 {
		return Receipt{Version: s.Changes(request.Layer, -1).Version, Stores: []Recording{}}
	}
	s.mu.Lock()
	ahead, _ := s.skew()
	// A full purge that was dated by a faster clock must not replace this newer one.
	at := max(s.clock.latest()+ahead, s.purgedBefore(request.Layer)+1)
	for _, r := range rules {
		r.id, r.expires = newID(at), max(at, s.horizon())+horizonSlack
	}
	s.enforce(rules, nil)
	s.mu.Unlock()
	s.purges.Add(1)

	receipt := s.persist(context.WithoutCancel(ctx), rules)
	for _, r := range rules {
		receipt.Version = max(receipt.Version, r.version)
	}
	if s.mergingIsBehind() {
		s.merge()
	} else {
		wait.Wake(s.wakeMerger)
	}
	s.sleepPast(at + ahead)
	return receipt
}

// sleepPast waits for a time to pass, if that is soon, so that a tile fetched right after
// a purge is not caught by it, here or on a proxy whose clock is a little uncertain.
func (s *Store) sleepPast(stamp int64) {
	for began := time.Now(); time.Since(began) < 2*maxSleepPast; {
		left := time.Duration(stamp - s.clock.now())
		if left < 0 || left > maxSleepPast {
			return
		}
		time.Sleep(left + time.Microsecond)
	}
}

// persist writes rules to the disk and to every node, all at once.
func (s *Store) persist(ctx context.Context, rules []*rule) Receipt {
	outcome := func(name string, err error) Recording {
		if err != nil {
			return Recording{Name: name, Error: err.Error()}
		}
		return Recording{Name: name, Recorded: true}
	}
	onNodes, risks := make([]Recording, len(s.syncers)), make([]string, len(s.syncers))
	var writing sync.WaitGroup
	for i, sy := range s.syncers {
		writing.Go(func() {
			onNodes[i] = outcome("redis "+sy.node.Name, sy.push(ctx, rules))
			if onNodes[i].Recorded && s.journal == nil {
				risks[i] = sy.node.LossRisk(ctx)
			}
		})
	}
	receipt := Receipt{Stores: []Recording{}}
	if s.journal != nil {
		receipt.Stores = append(receipt.Stores, outcome("disk", s.save()))
	}
	writing.Wait()
	receipt.Stores = append(receipt.Stores, onNodes...)
	for i, node := range onNodes {
		if node.Recorded && risks[i] == "" {
			receipt.Risks = nil
			break
		}
		if node.Recorded {
			receipt.Risks = append(receipt.Risks, node.Name+" "+risks[i])
		}
	}
	return receipt
}
