package pipeline

import (
	"time"

	"foretile/cache"
)

// outcome extends cache.Outcome with the answers that hold no tile.
type outcome uint8

const (
	hit   = outcome(cache.Hit)
	stale = outcome(cache.Stale)
	miss  = outcome(cache.Miss)
)

const (
	bypassed = miss + 1 + iota
	failed
	refused
	uncounted // preflights and documents, the origin's cached ones too
)

func (o outcome) xCache() string {
	return [...]string{"HIT", "STALE", "MISS", "BYPASS", "MISS", "", ""}[o]
}

func (d *decision) outcome() outcome {
	switch d.action {
	case sendTile:
		return outcome(d.result.Outcome)
	case sendMap:
		return outcome(d.drawn.Outcome)
	case sendFailure:
		if d.failure.Mistake {
			return refused
		}
		return failed
	case sendRefusal, sendLimited:
		return refused
	case passThrough:
		switch d.relayed {
		case bypassed.xCache():
			return bypassed
		case "":
			return refused
		}
	}
	return uncounted
}

// record counts and logs a request, given the status and the bytes of its answer.
func (p *Pipeline) record(x *exchange, status int, bytes int64) {
	took := time.Since(x.arrived)
	if x.outcome() == bypassed {
		p.counters.bypasses.count(x)
	}
	if x.action == sendLimited {
		p.noteLimited(x)
	}
	if x.keyName != "" {
		x.settings.keyCounts.count(x.keyName)
	}
	if x.action == sendMap {
		p.counters.countMap(&x.route, x.outcome(), bytes, took)
	} else {
		p.counters.count(&x.route, x.outcome(), bytes, took)
	}
	if p.access.on.Load() {
		p.access.write(x, status, bytes, took)
	}
}
