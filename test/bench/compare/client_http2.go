//go:build linux

package main

import (
	"bytes"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// window is h2load's, for the connection and for each stream.
const window = 1<<30 - 1

type http2Codec struct {
	server  string
	size    int // of a tile
	framer  *http2.Framer
	frame   bytes.Reader // what the framer reads
	decoder *hpack.Decoder
	status  string // in the last header block

	encoder *hpack.Encoder
	block   bytes.Buffer // what the encoder writes
	scheme  string
	indexed []byte // browserFields as they are encoded once the server's table has them

	nextID  uint32
	streams map[uint32]http2Stream
	unacked int // bytes of the connection's window
}

type http2Stream struct {
	due      time.Duration
	ok       bool
	received int
}

// browserFields are browserHeaders without Host and Connection, which HTTP/2 does not have.
var browserFields = func() (fields []hpack.HeaderField) {
	for _, line := range strings.Split(strings.TrimSpace(browserHeaders), "\r\n")[2:] {
		name, value, _ := strings.Cut(line, ": ")
		fields = append(fields, hpack.HeaderField{Name: strings.ToLower(name), Value: value})
	}
	return fields
}()

func newHTTP2Codec(s *server, size int, out *bytes.Buffer) *http2Codec {
	c := &http2Codec{server: s.name, size: size, scheme: s.scheme(), nextID: 1, streams: map[uint32]http2Stream{}}
	c.framer, c.encoder = http2.NewFramer(out, &c.frame), hpack.NewEncoder(&c.block)
	c.framer.SetReuseFrames()
	c.decoder = hpack.NewDecoder(4096, func(field hpack.HeaderField) {
		if field.Name == ":status" {
			c.status = field.Value
			c.decoder.SetEmitEnabled(false) // spares decoding the other fields
		}
	})
	out.WriteString(http2.ClientPreface)
	check(c.framer.WriteSettings(http2.Setting{ID: http2.SettingEnablePush}, http2.Setting{ID: http2.SettingInitialWindowSize, Val: window}))
	check(c.framer.WriteWindowUpdate(0, window-65535))
	return c
}

func (c *http2Codec) ask(path string, due time.Duration) {
	c.block.Reset()
	// Like a browser's, the path stays out of the table.
	c.encode([]hpack.HeaderField{{Name: ":method", Value: "GET"}, {Name: ":authority", Value: host}, {Name: ":scheme", Value: c.scheme}, {Name: ":path", Value: path, Sensitive: true}})
	if start := c.block.Len(); c.indexed == nil {
		c.encode(browserFields)
		if c.nextID > 1 {
			c.indexed = bytes.Clone(c.block.Bytes()[start:])
		}
	} else {
		c.block.Write(c.indexed)
	}
	check(c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: c.nextID, BlockFragment: c.block.Bytes(), EndStream: true, EndHeaders: true}))
	c.streams[c.nextID] = http2Stream{due: due}
	c.nextID += 2
}

func (c *http2Codec) encode(fields []hpack.HeaderField) {
	for _, field := range fields {
		check(c.encoder.WriteField(field))
	}
}

func (c *http2Codec) parse(in *bytes.Buffer, answered func(time.Duration)) {
	const frameHeader = 9
	for in.Len() >= frameHeader {
		start := in.Bytes()
		length := frameHeader + int(start[0])<<16 + int(start[1])<<8 + int(start[2])
		if in.Len() < length {
			return
		}
		c.frame.Reset(in.Next(length))
		switch frame := must(c.framer.ReadFrame()).(type) {
		case *http2.HeadersFrame:
			c.readHeaders(frame)
		case *http2.DataFrame:
			c.readData(frame, answered)
		case *http2.SettingsFrame:
			if !frame.IsAck() {
				check(c.framer.WriteSettingsAck())
			}
		case *http2.WindowUpdateFrame:
		default:
			t.Fatalf("%s sent %v", c.server, frame)
		}
	}
}

func (c *http2Codec) readHeaders(frame *http2.HeadersFrame) {
	c.status = ""
	c.decoder.SetEmitEnabled(true)
	must(c.decoder.Write(frame.HeaderBlockFragment()))
	check(c.decoder.Close())
	if c.status != "200" || frame.StreamEnded() {
		t.Fatalf("%s answered %q, or with no body", c.server, c.status)
	}
	stream := c.streams[frame.StreamID]
	stream.ok = true
	c.streams[frame.StreamID] = stream
}

func (c *http2Codec) readData(frame *http2.DataFrame, answered func(time.Duration)) {
	if c.unacked += int(frame.Length); c.unacked > window/2 {
		check(c.framer.WriteWindowUpdate(0, uint32(c.unacked)))
		c.unacked = 0
	}
	stream := c.streams[frame.StreamID]
	stream.received += len(frame.Data())
	if !frame.StreamEnded() {
		c.streams[frame.StreamID] = stream
		return
	}
	if !stream.ok || stream.received != c.size {
		t.Fatalf("%s sent %d bytes for a tile of %d, or no status", c.server, stream.received, c.size)
	}
	delete(c.streams, frame.StreamID)
	answered(stream.due)
}
