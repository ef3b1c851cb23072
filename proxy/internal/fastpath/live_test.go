package fastpath

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"foretile/config"
	"foretile/test/rig"
)

// liveAnswerer answers /live with itself as the body, once, and the rest as namer does.
type liveAnswerer struct {
	namer
	started chan struct{}
	closed  chan bool // with Close's argument

	mu     sync.Mutex
	wake   func()
	pieces [][]byte
	ended  bool
}

func newLiveAnswerer() *liveAnswerer {
	return &liveAnswerer{started: make(chan struct{}), closed: make(chan bool, 1)}
}

func (a *liveAnswerer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/live" || !SendLive(w, r, a) {
		a.namer.ServeHTTP(w, r)
	}
}

func (a *liveAnswerer) Start(wake func()) {
	a.wake = wake
	close(a.started)
}

func (a *liveAnswerer) Next() (piece []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.pieces) > 0 {
		piece, a.pieces = a.pieces[0], a.pieces[1:]
	}
	return piece
}

func (a *liveAnswerer) Ended() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.ended
}

func (a *liveAnswerer) Close(stalled bool) { a.closed <- stalled }

// add ends the body if there are no pieces. It would hang the test if waking waited for the client.
func (a *liveAnswerer) add(pieces ...[]byte) {
	<-a.started
	a.mu.Lock()
	a.pieces, a.ended = append(a.pieces, pieces...), len(pieces) == 0
	a.mu.Unlock()
	a.wake()
}

func askLive(t *testing.T, s testServer) (rig.Socket, io.Reader) {
	socket := rig.Dial(t, s.address, s.certificate)
	_, _ = io.WriteString(socket, "GET /live HTTP/1.1\r\nHost: tiles\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(socket), nil) //nolint:bodyclose // the socket is closed
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("the answer is %v, %v", response, err)
	}
	return socket, response.Body
}

func awaitNoConnections(t *testing.T, s testServer) {
	rig.Eventually(t, "the connection to close", func() bool { return s.open.Load() == 0 && s.backlog.bytes.Load() == 0 })
}

func TestALiveBodyReachesASlowClientWhole(t *testing.T) {
	onEverySocket(t, newLiveAnswerer, nil, func(t *testing.T, s testServer, a *liveAnswerer) {
		socket, body := askLive(t, s)
		a.add(bigBody, []byte("end"))
		got := make([]byte, len(bigBody)+3)
		if _, err := io.ReadFull(body, got); err != nil || !bytes.HasPrefix(got, bigBody) || !bytes.HasSuffix(got, []byte("end")) {
			t.Fatalf("the body is not whole: %v", err)
		}
		socket.Close()
		if <-a.closed {
			t.Error("a client that left counted as stalled")
		}
		awaitNoConnections(t, s)
	})
}

func TestALiveBodyThatIsNotReadIsClosed(t *testing.T) {
	impatient := func(limits *config.Limits) { limits.WriteTimeout = 500 * time.Millisecond }
	onEverySocket(t, newLiveAnswerer, impatient, func(t *testing.T, s testServer, a *liveAnswerer) {
		askLive(t, s)
		a.add(bigBody)
		if !<-a.closed {
			t.Error("the client did not count as stalled")
		}
		awaitNoConnections(t, s)
	})
}

func TestALiveBodyThatEndsWaitsForNoClient(t *testing.T) {
	onEverySocket(t, newLiveAnswerer, nil, func(t *testing.T, s testServer, a *liveAnswerer) {
		askLive(t, s)
		a.add(bigBody)
		a.add()
		awaitNoConnections(t, s)
	})
}

func TestALiveBodyInHTTP2TakesNoGoroutineAndSharesItsConnection(t *testing.T) {
	onEverySocket(t, newLiveAnswerer, nil, func(t *testing.T, s testServer, a *liveAnswerer) {
		client := rig.DialHTTP2(t, s.address, s.certificate)
		live := client.Ask("/live")
		client.ReadUntil(func() bool { return live.Status != 0 })
		rig.Eventually(t, "the handler's goroutine to end", func() bool { return s.running.Load() == 0 })
		for n := range 50 { // the connection is parked between any two of these, or while one is on its way
			a.add([]byte("x"))
			client.ReadUntil(func() bool { return len(live.Body) > n })
			client.Ping()
		}
		if hit := client.Get("/hit"); string(hit.Body) != "loop" || live.Over() {
			t.Fatalf("a request beside the live body gave %+v, and that is %+v", hit, live)
		}
		a.add()
		client.Await(live)
		if !live.Ended || <-a.closed {
			t.Errorf("the body did not end cleanly: %+v", live)
		}
		client.Socket.Close()
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		defer cancel()
		if err := s.Shutdown(ctx); err != nil {
			t.Errorf("Shutdown gave %v", err)
		}
	})
}

func TestALiveBodyInHTTP2IsClosedHoweverItsClientFails(t *testing.T) {
	impatient := func(limits *config.Limits) { limits.WriteTimeout = 500 * time.Millisecond }
	for _, failure := range []string{"resets", "leaves", "stalls"} {
		t.Run(failure, func(t *testing.T) {
			onEverySocket(t, newLiveAnswerer, impatient, func(t *testing.T, s testServer, a *liveAnswerer) {
				client := rig.DialHTTP2(t, s.address, s.certificate)
				live := client.Ask("/live")
				client.ReadUntil(func() bool { return live.Status != 0 })
				client.Ping()
				switch failure {
				case "resets":
					_ = client.WriteRSTStream(live.ID, http2.ErrCodeCancel)
					client.Flush()
				case "leaves":
					client.Socket.Close()
				case "stalls":
					a.add(bigBody)
				}
				if stalled := <-a.closed; failure == "stalls" && !stalled {
					t.Error("the client did not count as stalled")
				}
				client.Socket.Close()
				awaitNoConnections(t, s)
			})
		})
	}
}

func TestALiveBodyThatEndsLeavesItsConnectionToOtherRequests(t *testing.T) {
	onEverySocket(t, newLiveAnswerer, nil, func(t *testing.T, s testServer, a *liveAnswerer) {
		client := rig.DialHTTP2(t, s.address, s.certificate, http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1 << 30})
		_ = client.WriteWindowUpdate(0, 1<<30)
		live := client.Ask("/live")
		client.ReadUntil(func() bool { return live.Status != 0 })
		client.Ping()
		a.add(bigBody) // which fills the socket
		a.add()
		<-a.closed
		if hit := client.Get("/hit"); string(hit.Body) != "loop" || !live.Over() {
			t.Errorf("the next request gave %+v", hit)
		}
	})
}
