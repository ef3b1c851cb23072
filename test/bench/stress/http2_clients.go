//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"strings"
	"sync/atomic"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const openWindow = 1 << 30

// A crowd is the awkward HTTP/2 clients of one scenario.
type crowd struct {
	tls *tls.Config // nil for cleartext
	// answered and reset count the streams of the clients that read.
	answered, reset atomic.Int64
}

// http2Client is one of a crowd's connections. It ignores write errors, since its next read will fail too.
type http2Client struct {
	*crowd
	conn   net.Conn
	framer *http2.Framer
	unsent bytes.Buffer
}

// An http2Behaviour uses a connection until it is closed, or ctx ends.
type http2Behaviour func(ctx context.Context, c *http2Client)

func (c *crowd) behaviour(ctx context.Context, behave http2Behaviour) behaviour {
	return func(conn net.Conn) {
		if c.tls != nil {
			conn = tls.Client(conn, c.tls)
		}
		client := &http2Client{crowd: c, conn: conn}
		client.framer = http2.NewFramer(&client.unsent, conn)
		behave(ctx, client)
	}
}

// greet exchanges settings. It reports false if the proxy has closed the connection.
func (c *http2Client) greet(window uint32) bool {
	c.unsent.WriteString(http2.ClientPreface)
	_ = c.framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window})
	_ = c.framer.WriteWindowUpdate(0, openWindow)
	c.flush()
	_, err := c.framer.ReadFrame()
	_ = c.framer.WriteSettingsAck()
	return err == nil
}

func (c *http2Client) flush() { _, _ = c.unsent.WriteTo(c.conn) }

// head encodes a request, with more fields as name, value, name, value. It uses no table, so any client can send it at any time.
func (c *http2Client) head(path string, more ...string) []byte {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	fields := append([]string{":method", "GET", ":scheme", c.scheme(), ":authority", "stress", ":path", path}, more...)
	for i := 0; i < len(fields); i += 2 {
		_ = encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1], Sensitive: true})
	}
	return block.Bytes()
}

func (c *crowd) scheme() string {
	if c.tls != nil {
		return "https"
	}
	return "http"
}

func (c *http2Client) ask(streams int, nextTile func() string) {
	for i := range uint32(streams) {
		_ = c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 1, BlockFragment: c.head(nextTile()), EndHeaders: true, EndStream: true})
	}
	c.flush()
}

// readFrames reads until the connection ends, and opens no window.
func (c *http2Client) readFrames() {
	for {
		header, err := http2.ReadFrameHeader(c.conn)
		if err != nil {
			return
		}
		switch header.Type {
		case http2.FrameHeaders:
			c.answered.Add(1)
		case http2.FrameRSTStream:
			c.reset.Add(1)
		}
		_, _ = io.CopyN(io.Discard, c.conn, int64(header.Length))
	}
}

// askAndRead takes what a window allows.
func askAndRead(window uint32, streams int, nextTile func() string) http2Behaviour {
	return func(_ context.Context, c *http2Client) {
		if c.greet(window) {
			c.ask(streams, nextTile)
			c.readFrames()
		}
	}
}

// askAndNeverRead has open windows, so that only the socket holds the answers back.
func askAndNeverRead(streams int, nextTile func() string) http2Behaviour {
	return func(ctx context.Context, c *http2Client) {
		if c.greet(openWindow) {
			c.ask(streams, nextTile)
			<-ctx.Done()
		}
	}
}

// neverFinishBlock sends a HEADERS frame that promises a CONTINUATION.
func neverFinishBlock(size int) http2Behaviour {
	padding := strings.Repeat("~", size) // Huffman coding would not shorten it
	return func(_ context.Context, c *http2Client) {
		if c.greet(openWindow) {
			_ = c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: c.head(smallTile, "x-padding", padding), EndStream: true})
			c.flush()
			c.readFrames()
		}
	}
}
