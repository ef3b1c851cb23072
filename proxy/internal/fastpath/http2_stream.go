package fastpath

import (
	"bytes"
	"context"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/net/http2"
)

const maxStreams = 250

// stream is one request and its answer.
type stream struct {
	id    uint32
	state streamState
	// isPlain says that the Responder may answer it. needsGoroutine says that it is known not to be a hit.
	isPlain, needsGoroutine bool
	// headSent says that the final status has been sent.
	headSent bool
	window   int64
	// turn is how much more of its body may go before other streams have theirs.
	turn int
	// request is dropped once the answer begins.
	request streamRequest
	upload  *upload // nil if the request has no body
	part    part
	live    LiveBody // nil unless that gives the parts
	// due is when a stream that is waiting, sending or answered is reset.
	due time.Time
	// charged is what it adds to the backlog while it is waiting or sending.
	charged int
	// cancel ends the context of the stream's goroutine, if it has one, and sent tells that a part has gone.
	cancel context.CancelFunc
	sent   chan struct{}
}

type streamState uint8

const (
	// working is a stream that is new, or whose answer's next part is not yet known.
	working streamState = iota
	// waiting is one that mayStart holds back.
	waiting
	// sending is one with a part that the socket or a flow-control window has no room for.
	sending
	// answered is one whose answer is complete, but not its request.
	answered
	closed
)

// openStream acts on the request that h.block has decoded.
func (h *http2Conn) openStream(id uint32) error {
	switch {
	case !h.block.isWellFormed():
		return streamError(id, http2.ErrCodeProtocol)
	case h.goneAway || len(h.streams) >= maxStreams:
		return streamError(id, http2.ErrCodeRefusedStream)
	}
	if h.nextStream == nil {
		h.nextStream = new(stream)
	}
	s, isPlain := h.nextStream, h.block.isPlain()
	*s = stream{id: id, isPlain: isPlain, needsGoroutine: !isPlain, window: h.streamWindow, request: h.block.request}
	if !h.block.endsStream {
		s.upload = h.newUpload(s)
	}
	h.acceptedID, h.active = id, h.now
	if len(h.waiting) == 0 && h.mayStart(s) {
		h.start(s)
	} else {
		h.holdBack(s)
	}
	if s.state != closed {
		h.streams[id], h.nextStream = s, nil
	}
	return nil
}

// setState also takes the stream off the list of its last state, and ends that state's charge.
func (h *http2Conn) setState(s *stream, state streamState, due time.Time) {
	isThis := func(other *stream) bool { return other == s }
	switch s.state {
	case waiting:
		h.waiting = slices.DeleteFunc(h.waiting, isThis)
		h.share.waiting -= s.charged
		s.request.list.waiters--
		if s.request.list.waiters == 0 {
			h.share.waiting -= s.request.list.size
		}
	case sending:
		h.sending = slices.DeleteFunc(h.sending, isThis)
		h.share.unsent -= s.charged
	}
	s.state, s.due = state, due
	if !due.IsZero() {
		h.wakeAt(due)
	}
}

// start answers a hit in place, and gives any other request a goroutine.
func (h *http2Conn) start(s *stream) {
	if !s.isPlain {
		h.spawn(s, nil)
		return
	}
	scratch := scratches.Get().(*scratch)
	defer scratches.Put(scratch)
	request, answer := &h.request, &scratch.answer
	request.Target, request.Fields, request.Arrived = s.request.path, s.request.list.fields, h.now
	request.SameFields, h.responded = s.request.list == h.responded, s.request.list
	answer.reset()
	s.needsGoroutine = !h.server.Responder.Respond(request, answer) || answer.Later != nil
	switch {
	case !s.needsGoroutine:
		h.sendAnswer(s, answer, scratch)
	case h.maySpawn():
		h.spawn(s, answer.Later)
	default: // it will be looked up again
		h.holdBack(s)
		if answer.Abandon != nil {
			answer.Abandon()
		}
	}
	answer.reset()
}

// sendAnswer copies what it cannot send at once out of the answer's buffers, which will be used again.
func (h *http2Conn) sendAnswer(s *stream, answer *Answer, scratch *scratch) {
	answer.Header = scratch.appendDateLine(answer.Header, h.now)
	h.offer(s, part{status: answer.Status, lines: answer.Header, body: answer.Body, hold: answer.Hold, isLast: true}, time.Time{})
	if s.state == sending {
		s.part.lines = bytes.Clone(s.part.lines)
		if pointsInto(s.part.body, answer.Spare) {
			s.part.body = bytes.Clone(s.part.body)
		}
	}
}

func pointsInto(part, buffer []byte) bool {
	offset := uintptr(unsafe.Pointer(unsafe.SliceData(part))) - uintptr(unsafe.Pointer(unsafe.SliceData(buffer)))
	return offset < uintptr(cap(buffer))
}

// spawn gets a stream's answer on another goroutine. It calls later if that is set. Without it, or if it fails, the Handler answers.
func (h *http2Conn) spawn(s *stream, later func(context.Context) (Answer, error)) {
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	h.running++
	h.server.running.Add(1)
	h.workers.Go(func() {
		answer := h.work(ctx, s, later)
		h.server.running.Add(-1)
		h.do(func() {
			h.running--
			switch {
			case answer != nil:
				scratch := scratches.Get().(*scratch)
				defer scratches.Put(scratch)
				h.sendAnswer(s, answer, scratch)
			case s.live != nil:
				s.cancel()
				s.cancel = nil
			case s.state == working, s.state == sending && !s.part.isLast: // it has panicked
				h.reset(s, http2.ErrCodeInternal)
			}
		})
	})
}

// work returns nil if it has left the stream to the Handler.
func (h *http2Conn) work(ctx context.Context, s *stream, later func(context.Context) (Answer, error)) *Answer {
	defer func() {
		if fault := recover(); fault != nil {
			h.server.logPanic(fault)
		}
	}()
	if later != nil {
		answer, err := later(ctx)
		if err == nil {
			return &answer
		}
		ctx = context.WithValue(ctx, failureKey{}, err)
	}
	h.runHandler(ctx, s)
	return nil
}

func (h *http2Conn) reset(s *stream, code http2.ErrCode) {
	_ = h.framer.WriteRSTStream(s.id, code)
	h.closeStream(s)
}

// closeStream lets go of all that a stream has. Cancelling is what takes a miss out of the origin's queue.
func (h *http2Conn) closeStream(s *stream) {
	if s.live != nil {
		s.live.Close(s.state == sending || h.blocked)
		s.live = nil
		h.liveStreams--
	}
	h.setState(s, closed, time.Time{})
	delete(h.streams, s.id)
	s.part.drop()
	if s.upload != nil {
		s.upload.discard()
	}
	if s.cancel != nil {
		s.cancel()
	}
	h.active = h.now
}
