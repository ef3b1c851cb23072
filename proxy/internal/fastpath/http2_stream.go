package fastpath

import (
	"bytes"
	"context"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/net/http2"
)

const (
	maxStreams = 250
	// maxUnsent is how much a connection that can take no more may have ready, before its further requests wait.
	maxUnsent = 256 << 10
	// waitingShare is what a connection may have in waiting requests when the server's backlog is full.
	waitingShare = 8 << 10
	streamBytes  = int(unsafe.Sizeof(stream{}))
)

// stream is one request and its answer.
type stream struct {
	id      uint32
	state   streamState
	isPlain bool
	// headSent says that the final status has been sent.
	headSent bool
	window   int64
	request  streamRequest
	upload   *upload // nil if the request has no body
	part     part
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
	// working is a stream whose answer, or the next part of it, is not yet known.
	working streamState = iota
	// waiting is one that has not been looked up, because its connection has enough to send.
	waiting
	// sending is one with a part that the socket or a flow-control window has no room for.
	sending
	// answered is one whose answer is complete, but not its request.
	answered
	closed
)

// openStream acts on the request that h.block has decoded.
func (h *http2Conn) openStream(id uint32) error {
	found := h.block.classify()
	switch {
	case found == unframed:
		return streamError(id, http2.ErrCodeProtocol)
	case h.goneAway || len(h.streams) >= maxStreams:
		return streamError(id, http2.ErrCodeRefusedStream)
	}
	if h.spare == nil {
		h.spare = new(stream)
	}
	s := h.spare
	*s = stream{id: id, isPlain: found == plain, window: h.streamWindow, request: h.block.request}
	if !h.block.endsStream {
		s.upload = h.newUpload(s)
	}
	h.acceptedID, h.active = id, h.now
	switch {
	case len(h.waiting) == 0 && h.mayStart(s):
		h.start(s)
	case h.server.backlog.isFull() && h.waitingBytes > waitingShare:
		return streamError(id, http2.ErrCodeRefusedStream)
	default:
		h.postpone(s)
	}
	if s.state != closed {
		h.streams[id] = s
	}
	if s.state != closed || s.cancel != nil {
		h.spare = nil
	}
	return nil
}

// mayStart bounds what a client that takes nothing can have us keep, since a request is far smaller than its answer.
func (h *http2Conn) mayStart(s *stream) bool {
	canSend := !h.blocked && h.window > 0 && s.window > 0
	if h.server.backlog.isHigh() {
		return canSend && h.unsentBytes == 0
	}
	return canSend || h.unsentBytes < maxUnsent
}

func (h *http2Conn) postpone(s *stream) {
	r := &s.request
	s.charged = streamBytes + len(r.path) + len(r.authority) + len(r.method)
	if len(h.waiting) == 0 || h.waiting[len(h.waiting)-1].request.list != r.list {
		s.charged += r.list.size
	}
	h.charge(&h.waitingBytes, s.charged)
	h.waiting = append(h.waiting, s)
	h.setState(s, waiting, h.now.Add(h.server.Limits.WriteTimeout))
}

// advance sends what is ready, and starts the waiting streams that this makes room for.
func (h *http2Conn) advance() {
	h.sendQueued()
	for i := 0; i < len(h.waiting) && !h.ended; {
		if s := h.waiting[i]; h.mayStart(s) {
			h.setState(s, working, time.Time{}) // which takes it off the list
			h.start(s)
		} else {
			i++
		}
	}
	h.sendQueued()
}

// charge adds to one of the connection's counts, and to the server's backlog.
func (h *http2Conn) charge(count *int, size int) {
	*count += size
	h.server.backlog.add(size)
}

// setState also takes the stream off the list of its last state, and ends that state's charge.
func (h *http2Conn) setState(s *stream, state streamState, due time.Time) {
	isThis := func(other *stream) bool { return other == s }
	switch s.state {
	case waiting:
		h.waiting = slices.DeleteFunc(h.waiting, isThis)
		h.charge(&h.waitingBytes, -s.charged)
	case sending:
		h.sending = slices.DeleteFunc(h.sending, isThis)
		h.charge(&h.unsentBytes, -s.charged)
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
	*answer = Answer{Header: answer.Header[:0], Spare: answer.Spare}
	if !h.server.Responder.Respond(request, answer) || answer.Later != nil {
		h.spawn(s, answer.Later)
	} else {
		h.sendAnswer(s, answer, scratch)
	}
	answer.Body, answer.Hold, answer.Later = nil, nil, nil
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

// spawn gets a stream's answer on another goroutine: from later if that is set, and else or after its error from the Handler.
// All connections together have as many of these as HTTP/1.1 could, but each may have one.
func (h *http2Conn) spawn(s *stream, later func(context.Context) (Answer, error)) {
	if h.running > 0 && h.server.running.Load() >= int64(h.server.Limits.MaxConnections) {
		h.reset(s, http2.ErrCodeRefusedStream)
		if later == nil {
			return
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	if s.state == closed { // later still has to run, to give back what it holds
		cancel()
	}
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
			case s.state == working || s.state == sending && !s.part.isLast: // it has panicked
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
