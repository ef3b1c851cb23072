package predict

const (
	// browserConnections is how many requests a browser has open at once over HTTP/1.1.
	browserConnections = 6
	// Bursts less than gestureGap apart are steps of one drag or one turn of the wheel.
	gestureGap = 400 * millisecond
	// burstFade multiplies the counts of bursts at each new one.
	burstFade = 0.9
)

// requestStyle is how a client spreads its requests: some wait until a gesture has ended, some ask
// all through it, and some have too few connections to ask for a whole view at once.
type requestStyle struct {
	// bursts counts recent bursts, and continuing those of them that continued a gesture.
	bursts, continuing float32
	// connections is the most misses in any burst, saturated says that the last burst had that many, and
	// resumes that the client has been seen to go on asking as soon as such a burst was answered.
	connections        uint8
	saturated, resumes bool
}

func (a *requestStyle) count(continuesGesture bool) {
	a.bursts, a.continuing = a.bursts*burstFade+1, a.continuing*burstFade
	if continuesGesture {
		a.continuing++
	}
}

func (s *session) asksDuringGestures() bool { return s.style.continuing > 0.15*s.style.bursts }

const styleCount = 5

// class sorts clients by how much they ask during gestures. The last style is for those that have shown too little.
func (a *requestStyle) class() uint16 {
	style := bucket(a.continuing/(a.bursts+0.01), 0.02, 0.3, 0.6)
	if style == 0 && a.bursts < 3 {
		return styleCount - 1
	}
	return style
}

// outOfConnections reports whether the client seems to have run out of connections, so that it will ask
// for the rest of its view when these tiles arrive. It is called once for each burst.
func (s *session) outOfConnections() bool {
	a, misses := &s.style, uint8(s.burst.misses)
	if a.saturated && s.burst.began-s.lastEnded < s.Origin.latency()*3/2+burstGap {
		a.resumes = true
	}
	a.connections = max(a.connections, misses)
	a.saturated = misses == a.connections && misses > 0 && misses <= browserConnections
	return a.saturated && (a.resumes || misses == browserConnections)
}
