package predict

import "math"

const (
	// firstPace is assumed until an origin's clients have shown theirs.
	firstPace = pace(4 * second)
	// A pace follows the pauses of about the last paceMemory paces.
	paceMemory = 3
	// One pause counts as at most maxSlowdown paces, so that a coffee break is not taken for a habit.
	maxSlowdown = 8
	// An origin's pace is the geometric mean of about the last pacesAveraged that its clients have given.
	// Each gives at most maxPacesGiven, so that one busy program does not set the pace for every newcomer.
	pacesAveraged = 64
	maxPacesGiven = 8
	// A client that is silent for patiencePaces is taken to have left.
	patiencePaces = 4
)

// A pace is a client's usual pause between moves, in nanoseconds: seconds for a person, and minutes for a
// vehicle. Every time limit that depends on how fast clients move is a multiple of a pace.
type pace float64

// observe weights a pause by its length, so that the many short gaps within a gesture hardly count.
func (p *pace) observe(pause int64) {
	usual := *p
	length := min(pace(max(pause, 0)), maxSlowdown*usual)
	*p += (length - usual) * length / (length + paceMemory*usual)
}

// notePause updates the session's pace, and that of its origin, which new sessions start with.
func (s *session) notePause(pause int64) {
	s.pace.observe(pause)
	withinGesture := pace(pause) < s.pace/maxSlowdown
	if withinGesture || s.pacesGiven == maxPacesGiven {
		return
	}
	s.pacesGiven++
	o := s.Origin
	o.pacesSeen = min(o.pacesSeen+1, pacesAveraged)
	o.pace *= pace(math.Pow(float64(s.pace/o.pace), 1/float64(o.pacesSeen)))
}

// patience is how long the client may be silent before it is taken to have left. Until then
// its guesses stay open, and their tiles are protected from eviction.
func (s *session) patience() int64 { return int64(patiencePaces*s.pace) + s.Origin.waitLimit() }

// waitLimit is the longest that a client is likely to be held up by a miss.
func (o *Origin) waitLimit() int64 { return second + 2*o.latency() }
