package stream

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// maxBehind is how many bytes of events may wait for a stream. Past that it is dropped, and catches up when it reconnects.
const maxBehind = 1 << 20

// A Stream is one client's events. It has no goroutine: whatever carries it asks for each piece when it is woken.
type Stream struct {
	hub    *Hub
	topic  *topic
	check  Check
	client uint64
	// server is that of the request, if Serve carries the stream.
	server atomic.Pointer[http.Server]

	mu   sync.Mutex
	wake func()
	// first is the opening event, until Next has returned it. It has every change up to the version firstUntil.
	first      []byte
	firstUntil int64
	// sent is the last of the topic's events that has been taken. It is nil once the stream has ended.
	sent *event
	// asked is when auth.url was last asked. While it is being asked again, the stream is paused.
	asked  time.Time
	paused bool
}

// Start sets the function that is called whenever Next or Ended may have a new answer. It must not wait.
func (s *Stream) Start(wake func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wake = wake
}

// Next returns the next piece to send, or nil if there is none for now. The piece is shared, and never changes.
func (s *Stream) Next() (piece []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sent == nil || s.paused {
		return nil
	}
	piece, s.first = s.first, nil
	for piece == nil && s.sent.following.Load() != nil {
		s.sent = s.sent.following.Load()
		if s.sent.next == 0 || s.sent.next > s.firstUntil {
			piece = s.sent.text
		}
	}
	return piece
}

// Ended reports that the stream is over, and that a write in progress should be given up.
func (s *Stream) Ended() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sent == nil
}

// Close must be called once. stalled says that the cause is a client which did not take what it was sent.
func (s *Stream) Close(stalled bool) {
	s.mu.Lock()
	if stalled && s.sent != nil {
		s.hub.dropped.Add(1)
	}
	s.sent, s.first, s.wake = nil, nil, nil
	s.mu.Unlock()
	s.hub.leave(s)
}

// update changes a stream under its lock, and then wakes it.
func (s *Stream) update(change func()) {
	s.mu.Lock()
	change()
	wake := s.wake
	s.mu.Unlock()
	if wake != nil {
		wake()
	}
}

func (s *Stream) end() { s.update(func() { s.sent = nil }) }

// notify tells a stream of its topic's newest event.
func (s *Stream) notify(newest *event) {
	s.update(func() {
		if s.sent != nil && newest.offset-s.sent.offset > maxBehind {
			s.sent = nil
			s.hub.dropped.Add(1)
		}
	})
}
