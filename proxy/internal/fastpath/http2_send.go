package fastpath

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"foretile/internal/budget"
	"foretile/internal/wait"
)

const (
	// turnSize is how much of one body is sent before the next gets a turn. Most tiles go whole.
	turnSize = 128 << 10
	// maxPostponedFrames bounds our replies, to PINGs and the like, while the socket is full.
	maxPostponedFrames = 16 << 10
)

// output is the sending side of a connection.
type output struct {
	encoder headerEncoder
	frames  frameWriter
	// window is the connection's flow-control window, and streamWindow the one that a stream starts with.
	window, streamWindow int64
	// sending has the streams in that state, in the order of their turns.
	sending []*stream
	// progressed is when the client last took a part of a body.
	progressed time.Time
	// batch is nil outside do.
	batch *batch
	// blocked says that the socket is full, and that writer is waiting to send it the rest of a batch.
	blocked bool
	writer  sync.WaitGroup
	header  [frameHeaderSize]byte
}

// part is an answer, or a piece of one. It has a head, a body or both, and loses each as that is sent.
type part struct {
	// status is 0 once the head is sent.
	status int
	lines  []byte // as in Answer.Header
	body   []byte
	hold   budget.Releaser
	isLast bool
}

// trailersStatus marks a head that has no status.
const trailersStatus = -1

func (p *part) drop() {
	if p.hold != nil {
		p.hold.Release()
	}
	*p = part{}
}

// frameWriter takes whole frames, and keeps them in order while the socket is full.
type frameWriter struct {
	conn      *http2Conn
	postponed []byte
}

func (w *frameWriter) Write(p []byte) (int, error) {
	switch h := w.conn; {
	case h.ended:
	case h.blocked:
		w.postponed = append(w.postponed, p...)
	default:
		h.openBatch().add(p)
	}
	return len(p), nil
}

func (h *http2Conn) openBatch() *batch {
	if h.batch == nil {
		h.batch = h.newBatch()
	}
	return h.batch
}

// offer sends a part, and queues what has to wait. If that is still queued at the deadline, the stream is reset.
// A zero deadline means the write timeout from now.
func (h *http2Conn) offer(s *stream, p part, deadline time.Time) {
	if s.state != working {
		p.drop()
		return
	}
	s.part, s.turn, s.request = p, turnSize, streamRequest{}
	if h.sendTurn(s) {
		return
	}
	if deadline.IsZero() {
		deadline = h.now.Add(h.server.Limits.WriteTimeout)
	}
	h.setState(s, sending, deadline)
	h.sending = append(h.sending, s)
	s.charged = streamBytes + len(s.part.lines) + min(len(p.body), budget.Small) // the memory budget counts a larger body already
	h.share.unsent += s.charged
}

// sendQueued gives the queued streams turns, until none can use one. A stream that the socket or a window
// interrupts keeps its place, so that on a slow link tiles arrive one after another, and not all at the end.
func (h *http2Conn) sendQueued() {
	for i := 0; i < len(h.sending) && !h.blocked && !h.ended; {
		switch s := h.sending[i]; {
		case h.sendTurn(s): // and it has left the list
			h.sendPieces(s)
		case s.turn == 0:
			s.turn, h.sending = turnSize, append(slices.Delete(h.sending, i, i+1), s)
		default:
			i++
		}
	}
}

// sendTurn sends as much of a stream's part as its turn, the windows and the socket allow, and reports whether that was all.
func (h *http2Conn) sendTurn(s *stream) (done bool) {
	p := &s.part
	if h.blocked || h.ended {
		return false
	}
	switch {
	case p.status != 0:
		h.writeHead(s.id, p.status, p.lines, p.isLast && len(p.body) == 0)
		s.headSent = s.headSent || p.status >= 200
		p.status, p.lines = 0, nil
	case len(p.body) == 0 && p.isLast:
		h.writeFrame(http2.FrameData, http2.FlagDataEndStream, s.id, nil)
	}
	for {
		if h.batch != nil && h.batch.room <= frameHeaderSize {
			h.flush()
		}
		n := min(len(p.body), s.turn, maxFrameSize, int(min(h.window, s.window)))
		if n <= 0 || h.blocked {
			break
		}
		n = min(n, h.openBatch().room-frameHeaderSize)
		var flags http2.Flags
		if p.isLast && n == len(p.body) {
			flags = http2.FlagDataEndStream
		}
		h.writeFrame(http2.FrameData, flags, s.id, p.body[:n])
		h.window -= int64(n)
		s.window -= int64(n)
		p.body, s.turn = p.body[n:], s.turn-n
		h.progressed, h.share.moved = h.now, true
	}
	if len(p.body) > 0 {
		return false
	}
	h.finishPart(s)
	return true
}

func (h *http2Conn) finishPart(s *stream) {
	if s.sent != nil {
		wait.Wake(s.sent)
	}
	switch {
	case !s.part.isLast:
		h.setState(s, working, time.Time{})
	case s.upload != nil && !s.upload.ended:
		// Most clients now stop sending by themselves, and some would take a reset for a failure.
		h.setState(s, answered, h.now.Add(lingerTime))
		s.upload.discard()
	default:
		h.closeStream(s)
	}
	s.part.drop()
}

func (h *http2Conn) writeHead(id uint32, status int, lines []byte, endsStream bool) {
	scratch := scratches.Get().(*scratch)
	defer scratches.Put(scratch)
	scratch.head = h.encoder.appendBlock(scratch.head[:0], status, asString(lines))
	block, frameType, flags := scratch.head, http2.FrameHeaders, http2.Flags(0)
	if endsStream {
		flags = http2.FlagHeadersEndStream
	}
	for len(block) > maxFrameSize {
		h.writeFrame(frameType, flags, id, block[:maxFrameSize])
		block, frameType, flags = block[maxFrameSize:], http2.FrameContinuation, 0
	}
	h.writeFrame(frameType, flags|http2.FlagHeadersEndHeaders, id, block)
}

// writeFrame goes round the framer, which would copy the payload into a buffer that stays with the connection.
func (h *http2Conn) writeFrame(frameType http2.FrameType, flags http2.Flags, id uint32, payload []byte) {
	binary.BigEndian.PutUint32(h.header[:], uint32(len(payload))<<8|uint32(frameType))
	h.header[4] = byte(flags)
	binary.BigEndian.PutUint32(h.header[5:], id)
	_, _ = h.frames.Write(h.header[:])
	_, _ = h.frames.Write(payload)
}

// flush sends the batch. If the socket is full, another goroutine waits for it, so that the loop still sees resets.
func (h *http2Conn) flush() {
	if h.batch == nil {
		return
	}
	rest := h.batch.send()
	h.batch = nil
	if rest == nil {
		return
	}
	timeout := h.server.Limits.WriteTimeout
	if h.ended {
		timeout = lingerTime
	}
	_ = h.socket.SetWriteDeadline(h.now.Add(timeout))
	h.blocked = true
	h.server.backlog.add(len(rest))
	h.writer.Go(func() {
		_, err := h.socket.Conn.Write(rest)
		h.server.backlog.add(-len(rest))
		h.do(func() { h.unblock(err) })
	})
}

func (h *http2Conn) unblock(err error) {
	if err != nil {
		h.socket.broken = true
		h.end()
		return
	}
	_ = h.socket.SetWriteDeadline(time.Time{})
	h.blocked = false
	if len(h.frames.postponed) > 0 {
		h.openBatch().add(h.frames.postponed)
		h.frames.postponed = nil
	}
}
