package predict

import "time"

const (
	// A bet counts toward its origin's record after judgeTime, which is how long the cache
	// protects it. It is written off after betTime, or when maxBets newer ones exist.
	judgeTime = 10 * second
	betTime   = 300 * second
	maxBets   = 1 << 15
)

// Counts says what became of guesses. Each one that was Issued ends as Used, Late or Wasted.
type Counts struct {
	Issued uint64 // reached the origin
	Used   uint64 // asked for after it had arrived
	Late   uint64 // asked for while it was on its way
	Wasted uint64
	// Promoted guesses were found in a lower tier, and Dropped ones were never sent.
	Promoted, Dropped uint64
	// Saved is the time that clients would have waited for the origin, and did not.
	Saved time.Duration
}

// Outcome is how the fetch of a guess ended.
type Outcome uint8

// The outcomes.
const (
	Fetched  Outcome = iota
	Renewed          // fetched, in place of a stale tile for which nobody would have waited
	Failed           // the origin was asked, and gave nothing that can be kept
	Promoted         // a lower tier had the tile
	Dropped          // the origin was not asked on the guess's account
)

// A bet is a guess that has been paid for.
type bet struct {
	origin       *Origin
	id           uint64
	sent, landed int64
	waitBegan    int64
	chance       float32
	state        betState
	charged      bool // counts toward the origin's record
	renewal      bool
}

type betState uint8

const (
	inFlight betState = iota
	awaitedInFlight
	servedInFlight // the report of its use overtook that of its landing
	stored
	settled
)

// ledger follows each bet until it is used or written off.
type ledger struct {
	byID   map[uint64]*bet
	bets   []*bet // oldest first
	judged int    // how many of them are past judgeTime
	counts Counts
}

func (l *ledger) flying(id uint64) bool {
	b := l.byID[id]
	return b != nil && b.state < stored
}

func (l *ledger) place(o *Origin, id uint64, chance float32, now int64) *bet {
	if old := l.byID[id]; old != nil {
		l.lose(old)
	}
	b := &bet{origin: o, id: id, sent: now, chance: chance, charged: true}
	l.byID[id], l.bets = b, append(l.bets, b)
	return b
}

// Landed reports the end of a guess's fetch.
func (g Guess) Landed(outcome Outcome, now int64) {
	b, l := g.bet, &g.Origin.planner.ledger
	b.landed, b.renewal = now, outcome == Renewed
	b.origin.pace.flying--
	switch outcome {
	case Promoted, Dropped:
		b.origin.tokens++
		b.charged = false
		if l.settle(b); outcome == Promoted {
			l.counts.Promoted++
		} else {
			l.counts.Dropped++
		}
		return
	case Fetched, Renewed, Failed:
		l.counts.Issued++
	}
	switch {
	case outcome == Failed || b.state == settled:
		l.lose(b)
	case b.state == awaitedInFlight:
		l.win(b, &l.counts.Late, b.waitBegan)
	case b.state == servedInFlight:
		l.win(b, &l.counts.Used, now)
	default:
		b.state = stored
	}
}

func (l *ledger) served(id uint64) {
	switch b := l.byID[id]; {
	case b == nil:
	case b.state == stored:
		l.win(b, &l.counts.Used, b.landed)
	case b.state == inFlight:
		b.state = servedInFlight
	}
}

func (l *ledger) missed(id uint64, now int64) {
	switch b := l.byID[id]; {
	case b == nil:
	case b.state == inFlight:
		b.state, b.waitBegan = awaitedInFlight, now
	case b.state == stored && now < b.landed:
		l.win(b, &l.counts.Late, now)
	case b.state == stored: // evicted or expired before its time
		l.lose(b)
	}
}

// win settles a bet that spared a client the wait up to a time.
func (l *ledger) win(b *bet, count *uint64, until int64) {
	l.settle(b)
	if until > b.sent && !b.renewal {
		l.counts.Saved += time.Duration(until - b.sent)
	}
	*count++
	b.origin.gained++
	b.origin.earn(b.id)
}

func (l *ledger) lose(b *bet) {
	l.settle(b)
	l.counts.Wasted++
}

func (l *ledger) settle(b *bet) {
	if b.state != settled {
		delete(l.byID, b.id)
		b.state = settled
	}
}

func (l *ledger) advance(now int64) {
	for ; l.judged < len(l.bets) && (now-l.bets[l.judged].sent >= judgeTime || len(l.bets)-l.judged > maxBets); l.judged++ {
		if b := l.bets[l.judged]; b.charged {
			b.origin.promised += float64(b.chance)
		}
	}
	for l.judged > 0 && (now-l.bets[0].sent >= betTime || len(l.bets) > maxBets) {
		if b := l.bets[0]; b.state == stored {
			l.lose(b)
		} else {
			l.settle(b) // one still in flight is counted when it lands
		}
		l.bets[0], l.bets, l.judged = nil, l.bets[1:], l.judged-1
	}
}
