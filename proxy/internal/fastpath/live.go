package fastpath

import (
	"errors"
	"net/http"
	"os"
	"strconv"
	"sync"
	"time"
)

// A LiveBody is an answer's body that comes piece by piece, for hours.
type LiveBody interface {
	// Start gives the function to call whenever Next or Ended may have a new answer. It never waits for the client.
	Start(wake func())
	// Next returns a piece that is not empty and will not change, or nil if there is none for now.
	Next() []byte
	Ended() bool
	// Close is called once. stalled says that the client did not take a piece within the write timeout.
	Close(stalled bool)
}

type handoffKey struct{}

// SendLive answers 200 with w's headers and a live body, after the handler has returned, which it must do at once.
// That frees the handler's goroutine and net/http's buffers. It reports false, having done nothing, unless the
// request came through the fast path's own loops.
func SendLive(w http.ResponseWriter, r *http.Request, body LiveBody) bool {
	lines := func() []byte {
		w.Header().Set("Date", time.Now().UTC().Format(http.TimeFormat))
		return headerLines(w.Header())
	}
	if own, ok := w.(*responseWriter); ok {
		own.sendLive(lines(), body)
		return true
	}
	h, _ := r.Context().Value(handoffKey{}).(*handoff)
	if h == nil {
		return false
	}
	head, chunked := append([]byte("HTTP/1.1 200 OK\r\nConnection: close\r\n"), lines()...), r.ProtoAtLeast(1, 1)
	if chunked { // without chunks, Varnish holds back a piece that comes with the head until the next one
		head = append(head, "Transfer-Encoding: chunked\r\n"...)
	}
	if _, _, err := http.NewResponseController(w).Hijack(); err != nil {
		return false
	}
	h.takeOver()
	h.owner.sendLive(append(head, "\r\n"...), body, chunked)
	return true
}

// liveConn is the rest of an HTTP/1 connection that carries a live body. Whoever wakes it sends the new pieces.
// Its own goroutine only waits for the connection's end, and so needs the smallest of stacks.
type liveConn struct {
	*conn
	body    LiveBody
	chunked bool

	mu sync.Mutex
	// blocked says that the socket is full, and that writer is waiting to send it the rest of a batch.
	blocked, stalled, ended bool
	writer                  sync.WaitGroup
	sizeLine                [12]byte
}

var lineEnd = []byte("\r\n")

func (c *conn) sendLive(head []byte, body LiveBody, chunked bool) {
	c.buffer, c.unread, c.request = nil, nil, Request{}
	_ = c.socket.SetDeadline(time.Time{})
	l := &liveConn{conn: c, body: body, chunked: chunked}
	l.mu.Lock()
	l.send(head, false)
	l.mu.Unlock()
	body.Start(l.wake)
	l.wake()
	go func() {
		var unused [1]byte // the client has nothing more to say, but for TLS's goodbye
		_, _ = c.socket.Conn.Read(unused[:])
		l.finish()
	}()
}

func (l *liveConn) wake() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !l.blocked && !l.ended {
		piece := l.body.Next()
		if piece == nil {
			break
		}
		l.send(piece, l.chunked)
	}
	if l.body.Ended() {
		l.socket.interrupt()
	}
}

// send needs the lock, and never waits. It leaves what the socket has no room for to another goroutine.
func (l *liveConn) send(piece []byte, asChunk bool) {
	b := l.newBatch()
	if asChunk {
		b.add(append(strconv.AppendInt(l.sizeLine[:0], int64(len(piece)), 16), lineEnd...))
		b.add(piece)
		b.add(lineEnd)
	} else {
		b.add(piece)
	}
	rest := b.send()
	if rest == nil {
		return
	}
	l.blocked = true
	_ = l.socket.SetWriteDeadline(time.Now().Add(l.socket.writeTimeout))
	l.server.backlog.add(len(rest))
	l.writer.Go(func() {
		_, err := l.socket.Conn.Write(rest)
		l.server.backlog.add(-len(rest))
		l.unblock(err)
		l.wake()
	})
}

func (l *liveConn) unblock(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.stalled = errors.Is(err, os.ErrDeadlineExceeded) && !l.ended
		l.socket.interrupt()
		return
	}
	l.blocked = false
	_ = l.socket.SetWriteDeadline(time.Time{})
}

func (l *liveConn) finish() {
	l.mu.Lock()
	l.ended = true
	if l.blocked {
		_ = l.socket.SetWriteDeadline(time.Now())
	} else if l.chunked {
		l.socket.writeTimeout = lingerTime
		l.send(nil, true)
	}
	l.mu.Unlock()
	l.writer.Wait()
	l.body.Close(l.stalled)
	l.socket.writeThrough()
	l.socket.broken = l.blocked
	l.close()
}
