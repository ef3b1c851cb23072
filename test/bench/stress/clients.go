//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"foretile/internal/wait"
	"foretile/test/rig"
)

const (
	smallTile = "/1/0/0.png"
	// Tiles at zoom 22 are larger than a socket's buffers, so that sending one must wait for its reader.
	largeTile     = "/22/0/0.png"
	largeTileSize = 128 << 10
	// sharedMisses is how many readers in a row ask for each tile that is not cached.
	sharedMisses = 200
)

// serveLargeTiles is slow with a tile that is not yet cached, so that its readers all miss.
func serveLargeTiles() rig.Fault {
	large := rig.PNG("large", largeTileSize)
	return func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if !strings.HasPrefix(r.URL.Path, "/22/") {
			healthy(w, r)
			return
		}
		time.Sleep(500 * time.Millisecond)
		_, _ = w.Write(large)
	}
}

// A behaviour uses a connection until either end closes it.
type behaviour func(net.Conn)

func request(conn net.Conn, path string) {
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: stress\r\n\r\n", path)
}

func idle(conn net.Conn) {
	request(conn, smallTile)
	_, _ = bufio.NewReaderSize(conn, 512).WriteTo(io.Discard)
}

func readSlowly(conn net.Conn) {
	request(conn, largeTile)
	sip(conn)
}

var missReaders atomic.Int64

func readMissSlowly(conn net.Conn) {
	request(conn, fmt.Sprintf("/22/%d/100.png", 100*(missReaders.Add(1)/sharedMisses)))
	sip(conn)
}

// sip reads 64 bytes a second.
func sip(conn net.Conn) {
	for buffer := make([]byte, 128); ; time.Sleep(2 * time.Second) {
		if _, err := conn.Read(buffer); err != nil {
			return
		}
	}
}

// neverFinish sends the start of a request's head, and then a byte every two seconds.
func neverFinish(size int) behaviour {
	head := "GET " + smallTile + " HTTP/1.1\r\nHost: stress\r\nX-Padding: "
	head += strings.Repeat("a", size-len(head))
	return func(conn net.Conn) {
		for next := head; ; next = "a" {
			_, _ = io.WriteString(conn, next)
			_ = conn.SetReadDeadline(time.Now().Add(2 * time.Second))
			if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
				return
			}
		}
	}
}

// narrowLink gives a socket the packets and window of a poor network. With loopback's own,
// the kernel would buffer megabytes for each reader, and the proxy would never have to wait.
var narrowLink = net.Dialer{KeepAlive: -1, Control: func(_, _ string, socket syscall.RawConn) (err error) {
	return errors.Join(socket.Control(func(fd uintptr) {
		err = errors.Join(
			syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, 536),
			syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 4096))
	}), err)
}}

// keepConnected comes back when the proxy cuts it off, at most every ten seconds: faster, and
// the run would measure how many connections a second the machine can make.
func keepConnected(ctx context.Context, t testing.TB, address string, behave behaviour, connected func()) {
	for ctx.Err() == nil {
		again := time.Now().Add(10 * time.Second)
		conn, err := narrowLink.Dial("tcp", address)
		if err != nil {
			t.Fatalf("%v (`ulimit -Hn` must be above the number of connections)", err)
		}
		connected()
		_ = conn.(*net.TCPConn).SetLinger(0) // leaves no port in TIME_WAIT
		keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
		behave(conn)
		keep()
		_ = conn.Close()
		wait.For(ctx, time.Until(again))
	}
}
