package fastpath

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"golang.org/x/net/http2"

	"foretile/internal/wait"
)

// These are the windows that clients get for request bodies. One stream cannot use up the connection's.
const connectionInflow, streamInflow = 1 << 20, 512 << 10

var errStreamClosed = errors.New("the HTTP/2 stream is closed")

// inflow is a flow-control window for what we receive.
type inflow struct {
	available int
	owed      int // has been read, and not yet given back
}

// giveBack reopens a window, a frame's worth or more at a time.
func (h *http2Conn) giveBack(id uint32, window *inflow, n int) {
	window.owed += n
	if window.owed >= maxFrameSize {
		_ = h.framer.WriteWindowUpdate(id, uint32(window.owed))
		*window = inflow{available: window.available + window.owed}
	}
}

// upload is a request's body. The connection's lock guards it.
type upload struct {
	conn   *http2Conn
	stream *stream
	inflow inflow
	buffer bytes.Buffer
	// declared is the Content-Length, or -1.
	declared, received int64
	// ended says that it has all arrived, and discarded that nobody will read it.
	ended, discarded bool
	// expectsContinue says that the client waits to be asked for it.
	expectsContinue bool
	deadline        time.Time
	changed         chan struct{}
}

func (h *http2Conn) newUpload(s *stream) *upload {
	u := &upload{conn: h, stream: s, inflow: inflow{available: streamInflow}, declared: -1, changed: make(chan struct{}, 1)}
	for _, f := range s.request.list.fields {
		if f.Name == "content-length" {
			u.declared = 0 // if it is no number, so that any body is an error
			if n, err := strconv.ParseUint(f.Value, 10, 63); err == nil {
				u.declared = int64(n)
			}
			break
		}
	}
	return u
}

func (h *http2Conn) handleData(f *http2.DataFrame) error {
	length := int(f.Length) // with any padding
	switch {
	case h.isIdle(f.StreamID):
		return protocolError("DATA for a stream that was never opened")
	case length > h.inflow.available:
		return connectionError{http2.ErrCodeFlowControl, "DATA beyond the flow-control window"}
	}
	h.inflow.available -= length
	var kept int
	var err error
	if s := h.streams[f.StreamID]; s == nil || s.upload == nil || s.upload.ended {
		err = streamError(f.StreamID, http2.ErrCodeStreamClosed)
	} else {
		kept, err = s.upload.add(f)
	}
	h.giveBack(0, &h.inflow, length-kept)
	if err == nil && len(f.Data()) == 0 && !f.StreamEnded() {
		return h.countFrame(emptyFrame)
	}
	return err
}

// add returns how many of the frame's bytes it has kept for the reader.
func (u *upload) add(f *http2.DataFrame) (kept int, _ error) {
	h, data := u.conn, f.Data()
	u.inflow.available -= int(f.Length)
	u.received += int64(len(data))
	switch {
	case u.inflow.available < 0:
		return 0, streamError(f.StreamID, http2.ErrCodeFlowControl)
	case u.declared >= 0 && u.received > u.declared:
		return 0, streamError(f.StreamID, http2.ErrCodeProtocol)
	case !u.discarded:
		kept, _ = u.buffer.Write(data)
		h.share.unread += kept
		h.giveBack(f.StreamID, &u.inflow, int(f.Length)-kept)
		wait.Wake(u.changed)
	}
	if f.StreamEnded() {
		return kept, u.end()
	}
	return kept, nil
}

// handleTrailers ends a request. The trailers themselves are dropped, since nothing here reads or forwards them.
func (h *http2Conn) handleTrailers(s *stream) error {
	switch {
	case s.upload == nil || s.upload.ended:
		return streamError(s.id, http2.ErrCodeStreamClosed)
	case !h.block.areTrailers():
		return streamError(s.id, http2.ErrCodeProtocol)
	}
	return s.upload.end()
}

func (u *upload) end() error {
	if u.received < u.declared {
		return streamError(u.stream.id, http2.ErrCodeProtocol)
	}
	u.ended = true
	wait.Wake(u.changed)
	if u.stream.state == answered {
		u.conn.closeStream(u.stream)
	}
	return nil
}

// discard drops what has arrived, and what will.
func (u *upload) discard() {
	h, n := u.conn, u.buffer.Len()
	u.buffer, u.discarded = bytes.Buffer{}, true
	h.share.unread -= n
	h.giveBack(0, &h.inflow, n)
	wait.Wake(u.changed)
}

func (u *upload) Close() error {
	u.conn.do(u.discard)
	return nil
}

func (u *upload) Read(p []byte) (n int, err error) {
	for {
		var deadline time.Time
		u.conn.do(func() {
			n, err = u.take(p)
			deadline = u.deadline
		})
		if n > 0 || err != nil || len(p) == 0 {
			return n, err
		}
		var timeout <-chan time.Time
		if !deadline.IsZero() {
			timeout = time.After(time.Until(deadline))
		}
		select {
		case <-u.changed:
		case <-timeout:
			return 0, os.ErrDeadlineExceeded
		}
	}
}

// take is Read, without the wait.
func (u *upload) take(p []byte) (int, error) {
	h, s := u.conn, u.stream
	if u.discarded {
		return 0, errStreamClosed
	}
	if u.expectsContinue && !s.headSent {
		h.writeHead(s.id, http.StatusContinue, nil, false)
	}
	u.expectsContinue = false
	if u.ended && u.buffer.Len() == 0 {
		return 0, io.EOF
	}
	n, _ := u.buffer.Read(p)
	if u.buffer.Len() == 0 {
		u.buffer = bytes.Buffer{} // its capacity is not counted
	}
	h.share.unread -= n
	h.share.moved = h.share.moved || n > 0
	h.giveBack(0, &h.inflow, n)
	if !u.ended {
		h.giveBack(s.id, &u.inflow, n)
	}
	return n, nil
}
