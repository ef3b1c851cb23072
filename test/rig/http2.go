package rig

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// HTTP2 is a client that sends whatever frames a test likes, and fails the test if the server breaks
// a rule of the protocol. It is for one goroutine. Frames are sent together, when it next reads.
type HTTP2 struct {
	*http2.Framer
	Socket  Socket
	Encoder *hpack.Encoder
	// GoAways are those that have arrived, and Closed is set once the connection has ended.
	GoAways []GoAway
	Closed  bool

	t             testing.TB
	unsent, block bytes.Buffer
	nextID        uint32
	pongs         int
	streams       map[uint32]*Stream
	allowed       allowance
	greeted       bool
}

// GoAway is a GOAWAY frame.
type GoAway struct {
	LastStream uint32
	Code       http2.ErrCode
}

// DialHTTP2 is Dial and then the client's preface, with the given settings.
func DialHTTP2(t testing.TB, address string, certificate *Certificate, settings ...http2.Setting) *HTTP2 {
	t.Helper()
	c := &HTTP2{t: t, Socket: Dial(t, address, certificate, "h2"), nextID: 1, streams: map[uint32]*Stream{}}
	c.Framer, c.Encoder = http2.NewFramer(&c.unsent, c.Socket), hpack.NewEncoder(&c.block)
	c.AllowIllegalWrites, c.ReadMetaHeaders = true, hpack.NewDecoder(defaultTableSize, nil)
	c.allowed = allowance{frameSize: defaultFrameSize, tableSize: defaultTableSize, window: defaultWindow, connection: defaultWindow}
	for _, setting := range settings { // they apply from the server's first answer, so they may lower the defaults
		switch setting.ID {
		case http2.SettingInitialWindowSize:
			c.allowed.window = int(setting.Val)
		case http2.SettingHeaderTableSize:
			c.allowed.tableSize = setting.Val
			c.ReadMetaHeaders.SetMaxDynamicTableSize(min(setting.Val, defaultTableSize))
		}
	}
	_, err := io.WriteString(c.Socket, http2.ClientPreface)
	check(t, errors.Join(err, c.WriteSettings(settings...)))
	return c
}

// NewStream returns the next stream, on which nothing has been sent.
func (c *HTTP2) NewStream() *Stream {
	c.nextID += 2
	return c.stream(c.nextID - 2)
}

func (c *HTTP2) stream(id uint32) *Stream {
	if c.streams[id] == nil {
		c.streams[id] = &Stream{ID: id}
	}
	return c.streams[id]
}

// Encode returns the header block of fields given as name, value, name, value.
func (c *HTTP2) Encode(fields ...string) []byte {
	c.block.Reset()
	for field := range slices.Chunk(fields, 2) {
		check(c.t, c.Encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
	}
	return bytes.Clone(c.block.Bytes())
}

// Ask starts a GET request, with headers given as name, value, name, value.
func (c *HTTP2) Ask(path string, headers ...string) *Stream {
	scheme := "https"
	if _, plain := c.Socket.(*net.TCPConn); plain {
		scheme = "http"
	}
	s := c.NewStream()
	block := c.Encode(append([]string{":method", "GET", ":scheme", scheme, ":authority", c.Socket.RemoteAddr().String(), ":path", path}, headers...)...)
	check(c.t, c.WriteHeaders(http2.HeadersFrameParam{StreamID: s.ID, BlockFragment: block, EndHeaders: true, EndStream: true}))
	return s
}

// Get is Ask and Await.
func (c *HTTP2) Get(path string, headers ...string) *Stream {
	c.t.Helper()
	s := c.Ask(path, headers...)
	c.Await(s)
	return s
}

// Await reads until the streams are over, or the connection is. It opens their windows as they
// run out, each time by as much as has arrived, and leaves those of other streams as they are.
func (c *HTTP2) Await(streams ...*Stream) {
	c.t.Helper()
	c.ReadUntil(func() bool {
		done := true
		for _, s := range streams {
			done = done && s.Over()
			if !s.Over() && s.Status != 0 && c.allowed.window+s.credit == 0 {
				check(c.t, c.WriteWindowUpdate(s.ID, uint32(len(s.Body)+1)))
			}
		}
		if c.allowed.connection == 0 {
			check(c.t, c.WriteWindowUpdate(0, defaultWindow))
		}
		c.Flush()
		return done || c.Failed()
	})
}

// Ping waits until the server has read all that was sent before, or has ended the connection.
func (c *HTTP2) Ping() {
	c.t.Helper()
	before := c.pongs
	check(c.t, c.WritePing(false, ownPing))
	c.ReadUntil(func() bool { return c.pongs > before || c.Failed() })
}

var ownPing = [8]byte([]byte("rig ping"))

// HangUp sends some last bytes, which need not be frames, and waits for the server to end the connection too.
func (c *HTTP2) HangUp(last []byte) {
	c.t.Helper()
	c.Flush()
	c.noteSent(last)
	_, _ = c.Socket.Write(last) // the server may have closed already
	_ = c.Socket.CloseWrite()
	c.ReadUntil(nil)
	c.Socket.Close()
}

// Failed reports whether the server has sent a GOAWAY with an error.
func (c *HTTP2) Failed() bool {
	return slices.ContainsFunc(c.GoAways, func(g GoAway) bool { return g.Code != http2.ErrCodeNo })
}

// Flush sends the frames that have been written.
func (c *HTTP2) Flush() {
	if c.unsent.Len() > 0 {
		c.noteSent(c.unsent.Bytes())
		_, _ = c.unsent.WriteTo(c.Socket) // if the server has closed, reading will tell
		c.unsent.Reset()
	}
}

// ReadUntil reads frames until done reports true or the connection ends. A nil done waits for the end.
func (c *HTTP2) ReadUntil(done func() bool) {
	c.t.Helper()
	for c.Flush(); !c.Closed && (done == nil || !done()); c.Flush() {
		frame, err := c.ReadFrame()
		_, isNetwork := errors.AsType[*net.OpError](err)
		switch {
		case err == nil:
			check(c.t, c.receive(frame))
		case errors.Is(err, os.ErrDeadlineExceeded):
			c.t.Fatal("the server neither answered nor closed")
		case isNetwork || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			c.Closed = true
		default:
			c.t.Fatalf("the server sent a malformed frame: %v (%v)", err, c.ErrorDetail())
		}
	}
}
