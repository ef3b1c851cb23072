package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"sync"
	"testing"

	"foretile/test/rig"
)

// holdOrigin makes requests wait until release is called, and then meet the fault, if any.
func holdOrigin(origin *rig.Origin, then rig.Fault) (release func()) {
	gate := make(chan struct{})
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		select {
		case <-gate:
		case <-r.Context().Done():
			return
		}
		if then != nil {
			then(w, r, healthy)
		} else {
			healthy(w, r)
		}
	})
	return func() { close(gate) }
}

// askAtOnce starts n requests. The function that it returns waits for their answers.
func askAtOnce(t *testing.T, proxy *rig.Proxy, n int, path func(i int) string) func() []rig.Answer {
	answers := make([]rig.Answer, n)
	var clients sync.WaitGroup
	for i := range n {
		clients.Go(func() {
			var err error
			if answers[i], err = rig.Fetch(proxy.URL + path(i)); err != nil {
				t.Error(err)
			}
		})
	}
	return func() []rig.Answer { clients.Wait(); return answers }
}

func sendRaw(t *testing.T, proxy *rig.Proxy, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", proxy.Address())
	if err == nil {
		t.Cleanup(func() { conn.Close() })
		_, err = conn.Write([]byte(text))
	}
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestACrowdMakesOneFetchThoughTheFirstClientLeaves(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	release := holdOrigin(origin, nil)
	proxy := serveLayer(t, origin.Template())
	first := sendRaw(t, proxy, "GET /3/2/1.png HTTP/1.1\r\nHost: tiles\r\n\r\n")
	rig.Eventually(t, "the fetch", func() bool { return origin.Count() == 1 })
	first.Close()
	wait := askAtOnce(t, proxy, 200, func(int) string { return "/3/2/1.png" })
	rig.Eventually(t, "the crowd", func() bool { return proxy.Stats().Requests.Connections >= 200 })
	release()
	for _, answer := range wait() {
		if !bytes.Equal(answer.Body, origin.Body("/3/2/1.png")) {
			t.Fatalf("a client got %d %.60q", answer.Status, answer.Body)
		}
	}
	expectFetched(t, origin, "/3/2/1.png")
}

func TestTwoThousandColdTilesKeepToMaxRequests(t *testing.T) {
	origin := rig.StartOrigin(t)
	release := holdOrigin(origin, nil)
	proxy := serveLayer(t, origin.Template())
	path := func(i int) string { return fmt.Sprintf("/12/%d/7.png", i) }
	wait := askAtOnce(t, proxy, 2000, path)
	rig.Eventually(t, "all to queue", func() bool { return proxy.Stats().Origins[0].Queued == 2000-32 && origin.Count() == 32 })
	release()
	for i, answer := range wait() {
		if !bytes.Equal(answer.Body, origin.Body(path(i))) {
			t.Fatalf("%s gave %d %.60q", path(i), answer.Status, answer.Body)
		}
	}
	if origin.Peak() != 32 || origin.Count() != 2000 {
		t.Errorf("the origin saw %d requests, %d at once; want 2000 and 32", origin.Count(), origin.Peak())
	}
}

func TestAFullQueueRefusesAtOnce(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	release := holdOrigin(origin, nil)
	proxy := rig.Serve(t, "upstream: {max_requests: 2, max_queue: 3}\n"+layerConfig(origin.Template()))
	wait := askAtOnce(t, proxy, 5, func(i int) string { return fmt.Sprintf("/6/%d/0.png", i) })
	rig.Eventually(t, "the queue to fill", func() bool { return proxy.Stats().Origins[0].Queued == 3 })
	if answer := expectAnswer(t, proxy, "/6/9/9.png", 503, "MISS"); answer.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	release()
	wait()
	expectAnswer(t, proxy, "/6/9/9.png", 200, "MISS")
}

func TestQueuedFetchesThatNobodyWaitsForAreDropped(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	release := holdOrigin(origin, nil)
	proxy := serveLayer(t, origin.Template())
	var clients []net.Conn
	for x := range 500 {
		clients = append(clients, sendRaw(t, proxy, fmt.Sprintf("GET /10/%d/0.png HTTP/1.1\r\nHost: tiles\r\n\r\n", x)))
	}
	rig.Eventually(t, "all to queue", func() bool { return proxy.Stats().Origins[0].Queued == 500-32 && origin.Count() == 32 })
	for _, client := range clients {
		client.Close()
	}
	rig.Eventually(t, "the queue and the connections to empty", func() bool {
		s := proxy.Stats()
		return s.Origins[0].Queued == 0 && s.Requests.Connections == 0
	})
	release()
	rig.Eventually(t, "the fetches already sent to be stored", func() bool { return proxy.Tier("memory").Tiles == 32 })
	if origin.Count() != 32 {
		t.Errorf("%d fetches, want the 32 that had been sent", origin.Count())
	}
}
