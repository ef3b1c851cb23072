//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"golang.org/x/sync/errgroup"

	"foretile/test/rig"
)

const (
	path = "/streets/changes"
	// connectingAtOnce is as many as the listen queue surely holds.
	connectingAtOnce = 64
)

// browserHeaders are about what Chromium sends for an EventSource, as name, value, name, value.
var browserHeaders = []string{
	"accept", "text/event-stream", "cache-control", "no-cache", "origin", "https://maps.example.org", "referer", "https://maps.example.org/",
	"user-agent", "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
	"sec-ch-ua", `"Chromium";v="140", "Not=A?Brand";v="24"`, "sec-ch-ua-mobile", "?0", "sec-ch-ua-platform", `"Linux"`,
	"sec-fetch-site", "same-site", "sec-fetch-mode", "cors", "sec-fetch-dest", "empty",
	"accept-encoding", "gzip, deflate, br, zstd", "accept-language", "en-GB,en;q=0.9",
}

type client struct {
	socket net.Conn
	lastID atomic.Int64
}

type clients []client

// openClients returns once each has had its first event.
func openClients(t testing.TB, p protocol, address string, certificate *rig.Certificate, count int) clients {
	all, alpn, ask := make(clients, count), "http/1.1", askHTTP1
	if p.http2 {
		alpn, ask = http2.NextProtoTLS, askHTTP2
	}
	var connecting errgroup.Group
	connecting.SetLimit(connectingAtOnce)
	for i := range all {
		connecting.Go(func() error {
			c := &all[i]
			c.socket = rig.Dial(t, address, certificate, alpn)
			body, err := ask(c.socket)
			if err != nil {
				return err
			}
			lines := bufio.NewReaderSize(body, 4<<10)
			if err := c.readEvent(lines); err != nil {
				return err
			}
			go func() {
				for c.readEvent(lines) == nil {
				}
			}()
			return c.socket.SetDeadline(time.Time{})
		})
	}
	if err := connecting.Wait(); err != nil {
		t.Fatalf("a stream did not open: %v", err)
	}
	return all
}

// readEvent reads to the end of the next event, and notes its id.
func (c *client) readEvent(lines *bufio.Reader) error {
	for id := int64(0); ; {
		line, err := lines.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		if text, isID := bytes.CutPrefix(line, []byte("id: ")); isID {
			id, _ = strconv.ParseInt(string(bytes.TrimSpace(text)), 10, 64)
		}
		if id != 0 && len(line) == 1 {
			c.lastID.Store(id)
			return nil
		}
	}
}

// await waits until every client has heard of a version.
func (all clients) await(t testing.TB, version int64) {
	heard := 0
	rig.Eventually(t, "a purge to reach every stream", func() bool {
		for heard < len(all) && all[heard].lastID.Load() >= version {
			heard++
		}
		return heard == len(all)
	})
}

func (all clients) close() {
	for i := range all {
		all[i].socket.Close()
	}
}

// askHTTP1 returns the whole answer, whose head holds nothing like an event.
func askHTTP1(socket net.Conn) (io.Reader, error) {
	request := "GET " + path + " HTTP/1.1\r\nHost: tiles.example.org\r\nConnection: keep-alive\r\n"
	for field := range slices.Chunk(browserHeaders, 2) {
		request += fmt.Sprintf("%s: %s\r\n", field[0], field[1])
	}
	_, err := io.WriteString(socket, request+"\r\n")
	return socket, err
}

// askHTTP2 opens windows that no run fills.
func askHTTP2(socket net.Conn) (io.Reader, error) {
	const window = 1 << 30
	var block, request bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	pseudo := []string{":method", "GET", ":scheme", "https", ":authority", "tiles.example.org", ":path", path}
	for field := range slices.Chunk(append(pseudo, browserHeaders...), 2) {
		_ = encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]})
	}
	request.WriteString(http2.ClientPreface)
	frames := http2.NewFramer(&request, socket)
	err := errors.Join(
		frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window}), frames.WriteWindowUpdate(0, window),
		frames.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: true}),
	)
	if err == nil {
		_, err = request.WriteTo(socket)
	}
	return &dataReader{frames: frames, socket: socket}, err
}

// dataReader reads the contents of DATA frames.
type dataReader struct {
	frames *http2.Framer
	socket net.Conn
	unread []byte
}

func (r *dataReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		frame, err := r.frames.ReadFrame()
		if err != nil {
			return 0, err
		}
		switch frame := frame.(type) {
		case *http2.DataFrame:
			r.unread = frame.Data()
		case *http2.SettingsFrame:
			if !frame.IsAck() {
				_ = http2.NewFramer(r.socket, nil).WriteSettingsAck()
			}
		case *http2.GoAwayFrame:
			r.socket.Close()
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
