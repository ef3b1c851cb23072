//go:build linux

package main

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"foretile/test/rig"
)

// A codec writes the requests and reads the answers of one connection. It ends the run at any answer but a whole tile.
type codec interface {
	// ask writes a request, whose due time comes back with its answer.
	ask(path string, due time.Duration)
	// parse consumes what it can of the input.
	parse(in *bytes.Buffer, answered func(due time.Duration))
}

// client is a connection of our own load generator, for the loads that wrk and h2load cannot make.
type client struct {
	codec
	server   string
	socket   *bufferedSocket
	stream   io.ReadWriter // the socket, or TLS over it
	in, out  bytes.Buffer
	underWay int
}

// dial opens as many connections as the server's protocol is measured with.
func dial(s *server, l load) (clients []*client) {
	for range s.connections() {
		socket := &bufferedSocket{TCPConn: must(net.Dial("tcp", s.address)).(*net.TCPConn), buffer: make([]byte, 256<<10)}
		check(socket.SetDeadline(time.Now().Add(rig.Patience)))
		c := &client{server: s.name, socket: socket, stream: socket}
		if s.tls {
			c.stream = handshake(s, socket)
		}
		socket.manual = true
		if size := len(tileBodies[l.layer]); s.http2 {
			c.codec = newHTTP2Codec(s, size, &c.out)
		} else {
			c.codec = &http1Codec{server: s.name, size: size, out: &c.out}
		}
		clients = append(clients, c)
	}
	return clients
}

func handshake(s *server, socket net.Conn) *tls.Conn {
	conn := tls.Client(socket, &tls.Config{
		InsecureSkipVerify: true, // our own, on loopback
		NextProtos:         []string{s.alpn()}, DynamicRecordSizingDisabled: true,
	})
	check(conn.Handshake())
	if state := conn.ConnectionState(); tls.CipherSuiteName(state.CipherSuite) != cipher || state.NegotiatedProtocol != s.alpn() {
		t.Fatalf("%s chose %s and %q", s.name, tls.CipherSuiteName(state.CipherSuite), state.NegotiatedProtocol)
	}
	return conn
}

func hangUp(clients []*client) {
	for _, c := range clients {
		c.socket.Close()
	}
}

func (c *client) request(path string, due time.Duration) {
	c.underWay++
	c.ask(path, due)
}

func (c *client) flush() {
	must(c.out.WriteTo(c.stream))
}

// receive reads the socket once, and reports the answers that are now complete.
func (c *client) receive(answered func(due time.Duration)) {
	if err := c.socket.fill(); err != nil {
		t.Fatalf("reading from %s: %v", c.server, err)
	}
	if _, err := c.in.ReadFrom(c.stream); !errors.Is(err, errDrained) {
		t.Fatalf("%s ended a connection: %v", c.server, err)
	}
	c.parse(&c.in, func(due time.Duration) {
		c.underWay--
		answered(due)
	})
}

// errDrained is a timeout because crypto/tls can go on after one.
var errDrained = os.ErrDeadlineExceeded

// bufferedSocket lets one goroutine read many TLS connections. Once manual is set, only fill reads the network.
type bufferedSocket struct {
	*net.TCPConn
	manual         bool
	buffer, unread []byte
}

func (s *bufferedSocket) fill() error {
	n, err := s.TCPConn.Read(s.buffer)
	s.unread = s.buffer[:n]
	return err
}

func (s *bufferedSocket) Read(p []byte) (int, error) {
	if !s.manual {
		return s.TCPConn.Read(p)
	}
	if len(s.unread) == 0 {
		return 0, errDrained
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
