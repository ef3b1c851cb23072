package rig

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"strconv"

	"golang.org/x/net/http2"
)

// The protocol's initial settings, and the length of a frame's header.
const defaultWindow, defaultFrameSize, defaultTableSize, frameHeaderBytes = 65535, 16384, 4096, 9

// A Stream is what the server has sent so far in answer to one HTTP/2 request.
type Stream struct {
	ID uint32
	Answer
	// Interim has the 1xx statuses.
	Interim []int
	Trailer http.Header
	// Ended is set by END_STREAM, and Reset names the code of a RST_STREAM that came before that.
	Ended bool
	Reset string

	opened bool
	// credit is what WINDOW_UPDATE frames have given, less what DATA frames have taken.
	credit int
}

// Over reports whether the stream has been ended or reset.
func (s *Stream) Over() bool { return s.Ended || s.Reset != "" }

// allowance is the most that the client has ever allowed. A later, lower setting is
// not enforced, since frames may have been on their way.
type allowance struct {
	frameSize, tableSize uint32
	window, connection   int
}

// noteSent keeps track of what the client's frames, which may be malformed, allow the server to send.
func (c *HTTP2) noteSent(frames []byte) {
	const noReservedBit = 1<<31 - 1
	for len(frames) >= frameHeaderBytes {
		end := min(frameHeaderBytes+int(binary.BigEndian.Uint32(frames)>>8), len(frames))
		kind, id, payload := http2.FrameType(frames[3]), binary.BigEndian.Uint32(frames[5:])&noReservedBit, frames[frameHeaderBytes:end]
		frames = frames[end:]
		switch {
		case kind == http2.FrameHeaders:
			c.stream(id).opened = true
		case kind == http2.FrameWindowUpdate && len(payload) == 4 && id == 0:
			c.allowed.connection += int(binary.BigEndian.Uint32(payload) & noReservedBit)
		case kind == http2.FrameWindowUpdate && len(payload) == 4:
			c.stream(id).credit += int(binary.BigEndian.Uint32(payload) & noReservedBit)
		case kind == http2.FrameSettings:
			for ; len(payload) >= 6; payload = payload[6:] {
				c.allowed.raise(http2.SettingID(binary.BigEndian.Uint16(payload)), binary.BigEndian.Uint32(payload[2:]))
			}
			c.ReadMetaHeaders.SetAllowedMaxDynamicTableSize(c.allowed.tableSize)
		}
	}
}

func (a *allowance) raise(setting http2.SettingID, value uint32) {
	switch setting {
	case http2.SettingInitialWindowSize:
		a.window = max(a.window, int(value))
	case http2.SettingMaxFrameSize:
		a.frameSize = max(a.frameSize, value)
	case http2.SettingHeaderTableSize:
		a.tableSize = max(a.tableSize, value)
	}
}

// receive takes in one of the server's frames, or says which rule it breaks.
func (c *HTTP2) receive(frame http2.Frame) error {
	header := frame.Header()
	if header.Length > c.allowed.frameSize {
		return fmt.Errorf("%v is too long", header)
	}
	if !c.greeted && header.Type != http2.FrameSettings {
		return fmt.Errorf("%v came before the server's settings", header)
	}
	c.greeted = true
	s := c.stream(header.StreamID)
	if (header.Type == http2.FrameHeaders || header.Type == http2.FrameData) && (!s.opened || s.Over()) {
		return fmt.Errorf("%v is on a stream that is not open", header)
	}
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		if !f.IsAck() {
			return c.WriteSettingsAck()
		}
	case *http2.PingFrame:
		if !f.IsAck() {
			return c.WritePing(true, f.Data)
		}
		if f.Data == ownPing {
			c.pongs++
		}
	case *http2.GoAwayFrame:
		if n := len(c.GoAways); n > 0 && f.LastStreamID > c.GoAways[n-1].LastStream {
			return fmt.Errorf("a GOAWAY raised the last stream from %d to %d", c.GoAways[n-1].LastStream, f.LastStreamID)
		}
		c.GoAways = append(c.GoAways, GoAway{f.LastStreamID, f.ErrCode})
	case *http2.RSTStreamFrame:
		if s.opened && !s.Over() {
			s.Reset = f.ErrCode.String()
		}
	case *http2.MetaHeadersFrame:
		return s.receiveHeaders(f)
	case *http2.DataFrame:
		s.credit -= int(header.Length)
		c.allowed.connection -= int(header.Length)
		if c.allowed.window+s.credit < 0 || c.allowed.connection < 0 {
			return fmt.Errorf("%v overruns a window", header)
		}
		return s.receiveData(f)
	case *http2.WindowUpdateFrame:
	default:
		return fmt.Errorf("%v is not for a server to send", header)
	}
	return nil
}

func (s *Stream) receiveHeaders(f *http2.MetaHeadersFrame) error {
	fields := http.Header{}
	for _, field := range f.RegularFields() {
		switch field.Name {
		case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
			return fmt.Errorf("stream %d has the header %s, which is only for HTTP/1", s.ID, field.Name)
		}
		fields.Add(field.Name, field.Value)
	}
	status, _ := strconv.Atoi(f.PseudoValue("status"))
	s.Ended = f.StreamEnded()
	switch {
	case s.Status != 0 && s.Ended && len(f.PseudoFields()) == 0:
		s.Trailer = fields
	case s.Status == 0 && status >= 200:
		s.Status, s.Header = status, fields
	case s.Status == 0 && status >= 100 && !s.Ended:
		s.Interim = append(s.Interim, status)
	default:
		return fmt.Errorf("stream %d has the headers %v out of place", s.ID, f.Fields)
	}
	return nil
}

func (s *Stream) receiveData(f *http2.DataFrame) error {
	if s.Status == 0 {
		return fmt.Errorf("stream %d has data before its headers", s.ID)
	}
	s.Body, s.Ended = append(s.Body, f.Data()...), f.StreamEnded()
	if length := s.Header.Get("Content-Length"); s.Ended && len(s.Body) > 0 && length != "" && length != strconv.Itoa(len(s.Body)) {
		return fmt.Errorf("stream %d has %d bytes and a Content-Length of %s", s.ID, len(s.Body), length)
	}
	return nil
}
