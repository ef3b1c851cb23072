package fastpath

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"time"

	"golang.org/x/net/http2"
)

// A connectionError ends the connection, whereas an http2.StreamError resets one stream.
type connectionError struct {
	code   http2.ErrCode
	reason string
}

func (e connectionError) Error() string { return e.reason }

func protocolError(reason string) error { return connectionError{http2.ErrCodeProtocol, reason} }

func streamError(id uint32, code http2.ErrCode) error {
	return http2.StreamError{StreamID: id, Code: code}
}

// readFrames handles the whole frames that have been received.
func (h *http2Conn) readFrames() {
	for !h.ended {
		frame, err := h.nextFrame()
		if frame != nil {
			err = h.handle(frame)
		} else if err == nil {
			break
		}
		if err != nil {
			h.handleError(err)
		}
		if len(h.frames.postponed) > maxPostponedFrames {
			h.fail(http2.ErrCodeEnhanceYourCalm, "the client sends frames and does not read our replies")
		}
		if h.timingHead && !h.block.isOpen() && !h.ended {
			h.timingHead = false
			_ = h.socket.SetReadDeadline(time.Time{})
		}
	}
	inData := len(h.unread) > 3 && http2.FrameType(h.unread[3]) == http2.FrameData // which an upload may send slowly
	inHead := h.block.isOpen() || len(h.unread) > 0 && !inData
	if inHead && !h.ended {
		h.startHeadTimer(h.now)
	}
	h.trackLongHead(inHead && h.block.length+len(h.unread) >= firstBufferSize)
	if len(h.buffer) > firstBufferSize && !inHead && len(h.unread) == 0 && h.share.unread == 0 { // a large frame has passed
		h.buffer, h.unread = make([]byte, firstBufferSize), nil
		h.renewFramer()
	}
}

// renewFramer is the only way to free the framer's buffer, which is as large as the largest frame.
func (h *http2Conn) renewFramer() {
	h.framer = http2.NewFramer(&h.frames, &h.frame)
}

// nextFrame returns nil and no error if the frame has not all arrived.
func (h *http2Conn) nextFrame() (http2.Frame, error) {
	if !h.sawPreface {
		n := min(len(h.unread), len(http2.ClientPreface))
		if !bytes.HasPrefix([]byte(http2.ClientPreface), h.unread[:n]) {
			return nil, protocolError("the connection does not begin with HTTP/2's preface")
		}
		if n < len(http2.ClientPreface) {
			return nil, nil
		}
		h.unread, h.sawPreface = h.unread[n:], true
	}
	if len(h.unread) < frameHeaderSize {
		return nil, nil
	}
	length := int(h.unread[0])<<16 | int(h.unread[1])<<8 | int(h.unread[2])
	if length > maxFrameSize {
		return nil, connectionError{http2.ErrCodeFrameSize, "a frame is over 16 KiB"}
	}
	if len(h.unread) < frameHeaderSize+length {
		return nil, nil
	}
	frameType := http2.FrameType(h.unread[3])
	if !h.sawSettings && frameType != http2.FrameSettings {
		return nil, protocolError("the first frame is not SETTINGS")
	}
	h.frame.Reset(h.unread[:frameHeaderSize+length])
	h.unread, h.sawSettings = h.unread[frameHeaderSize+length:], true
	frame, err := h.framer.ReadFrame()
	h.frame.Reset(nil) // or it would keep the buffer
	if err == nil {
		return frame, nil
	}
	code := http2.ErrCodeProtocol
	if fatal, ok := errors.AsType[http2.ConnectionError](err); ok {
		code = http2.ErrCode(fatal)
	}
	// Only a bad WINDOW_UPDATE can be skipped. After skipping HEADERS, our table of headers would differ from the client's.
	if failure, ok := errors.AsType[http2.StreamError](err); ok && frameType == http2.FrameWindowUpdate && !h.isIdle(failure.StreamID) {
		return nil, failure
	}
	return nil, connectionError{code, "a malformed or misplaced " + frameType.String() + " frame"}
}

func (h *http2Conn) handleError(err error) {
	if failure, ok := errors.AsType[http2.StreamError](err); ok {
		if s := h.streams[failure.StreamID]; s != nil {
			h.closeStream(s)
		}
		_ = h.framer.WriteRSTStream(failure.StreamID, failure.Code)
		err = h.countFrame(resetFrame) // or a client could avoid the limit by making us send the resets
	}
	if failure, ok := errors.AsType[connectionError](err); ok {
		h.fail(failure.code, failure.reason)
	}
}

// isIdle reports a stream that was never opened. Even ones would be ours, and we push nothing.
func (h *http2Conn) isIdle(id uint32) bool { return id > h.lastID || id%2 == 0 }

func (h *http2Conn) handle(frame http2.Frame) error {
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		h.block.begin(f.StreamID, f.StreamEnded())
		h.block.isBroken = f.Priority.StreamDep == f.StreamID
		return h.handleFragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		return h.handleFragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		return h.handleData(f)
	case *http2.WindowUpdateFrame:
		return h.handleWindowUpdate(f)
	case *http2.RSTStreamFrame:
		if h.isIdle(f.StreamID) {
			return protocolError("RST_STREAM for a stream that was never opened")
		}
		if s := h.streams[f.StreamID]; s != nil {
			h.closeStream(s)
		}
		return h.countFrame(resetFrame)
	case *http2.SettingsFrame:
		return h.handleSettings(f)
	case *http2.PingFrame:
		if !f.IsAck() {
			_ = h.framer.WritePing(true, f.Data)
		} else if f.Data == goAwayPing {
			h.finishGoAway()
		}
		return h.countFrame(pingFrame)
	case *http2.PushPromiseFrame:
		return protocolError("a client may not push")
	case *http2.GoAwayFrame:
		h.goAway()
	case *http2.PriorityFrame: // priorities are not followed, since answers take turns
		if f.StreamDep == f.StreamID {
			return streamError(f.StreamID, http2.ErrCodeProtocol)
		}
	}
	return h.countFrame(emptyFrame)
}

// handleFragment takes a part of a header block, and after the last one acts on the block.
func (h *http2Conn) handleFragment(fragment []byte, last bool) error {
	b := &h.block
	if err := b.decode(fragment, last); err != nil {
		return err
	}
	if !last {
		if len(fragment) == 0 {
			return h.countFrame(emptyFrame)
		}
		return nil
	}
	id := b.end()
	switch {
	case id%2 == 0:
		return protocolError("a client's streams have odd numbers")
	case id > h.lastID:
		h.lastID = id
		return h.openStream(id)
	case h.streams[id] != nil:
		return h.handleTrailers(h.streams[id])
	case b.pseudo == 0: // trailers that crossed our reset
		return streamError(id, http2.ErrCodeStreamClosed)
	}
	return protocolError("a new stream's number is not above the last one's")
}

var errWindowOverflow = connectionError{http2.ErrCodeFlowControl, "a flow-control window is over 2^31-1"}

func (h *http2Conn) handleWindowUpdate(f *http2.WindowUpdateFrame) error {
	if f.StreamID == 0 {
		h.window += int64(f.Increment)
		if h.window > math.MaxInt32 {
			return errWindowOverflow
		}
		return nil
	}
	if h.isIdle(f.StreamID) {
		return protocolError("WINDOW_UPDATE for a stream that was never opened")
	}
	if s := h.streams[f.StreamID]; s != nil {
		s.window += int64(f.Increment)
		if s.window > math.MaxInt32 {
			return streamError(s.id, http2.ErrCodeFlowControl)
		}
	}
	return nil
}

const maxSettings = 32

func (h *http2Conn) handleSettings(f *http2.SettingsFrame) error {
	if f.NumSettings() > maxSettings {
		return connectionError{http2.ErrCodeEnhanceYourCalm, fmt.Sprintf("over %d settings in a frame", maxSettings)}
	}
	if err := f.ForeachSetting(h.applySetting); err != nil {
		return err
	}
	if !f.IsAck() {
		_ = h.framer.WriteSettingsAck()
	}
	return h.countFrame(settingsFrame)
}

func (h *http2Conn) applySetting(setting http2.Setting) error {
	if invalid, ok := errors.AsType[http2.ConnectionError](setting.Valid()); ok {
		return connectionError{http2.ErrCode(invalid), setting.ID.String() + " is out of range"}
	}
	switch setting.ID {
	case http2.SettingHeaderTableSize:
		h.encoder.limitTable(setting.Val)
	case http2.SettingInitialWindowSize:
		change := int64(setting.Val) - h.streamWindow
		h.streamWindow += change
		for _, s := range h.streams {
			s.window += change
			if s.window > math.MaxInt32 {
				return errWindowOverflow
			}
		}
	}
	return nil
}
