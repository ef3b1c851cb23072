package predict

import "maps"

// Beyond maxArrivals, a block that is on its way may be guessed. The cache then drops that guess.
const maxArrivals = 1024

// arrivals holds the blocks that clients have missed, until they are stored. Sources without blocks are left out.
type arrivals map[uint64]*arrival

type arrival struct {
	// givenUpAt allows for a fetch whose end is never reported.
	givenUpAt int64
	expected  []Guess // to protect once they are there
}

// add reports whether a miss is the first for its block.
func (as arrivals) add(r *Request, block uint64) (first bool) {
	if as[block] != nil {
		return false
	}
	if len(as) < maxArrivals {
		as[block] = &arrival{givenUpAt: r.Time + r.Origin.waitLimit()}
	}
	return true
}

func (as arrivals) end(block uint64) {
	if a := as[block]; a != nil {
		delete(as, block)
		keepAll(a.expected)
	}
}

func (as arrivals) giveUpOld(now int64) {
	maps.DeleteFunc(as, func(_ uint64, a *arrival) bool { return a.givenUpAt < now })
}
