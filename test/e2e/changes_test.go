package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"foretile/cache"
	"foretile/test/rig"
	"foretile/tile/area"
)

const changesPath = "/streets/changes"

var changesBerlin = area.BBox{West: 13.3, South: 52.4, East: 13.5, North: 52.6}

type changesStream = rig.ChangeStream[cache.Changes]

var changesOpenWith = rig.OpenChanges[cache.Changes]

func changesOpen(t *testing.T, url string, headers ...string) *changesStream {
	t.Helper()
	return changesOpenWith(t, rig.Client.Transport, url, headers...)
}

// changesTransport speaks only HTTP/2, or only HTTP/1.1.
func changesTransport(t *testing.T, p *http2Proxy, overHTTP2 bool) *http.Transport {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(!overHTTP2)
	transport.Protocols.SetHTTP2(overHTTP2)
	transport.Protocols.SetUnencryptedHTTP2(overHTTP2)
	if p.overTLS {
		transport.TLSClientConfig = p.certificate.TLS()
	}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

func changesExpectBerlin(t *testing.T, event cache.Changes) {
	t.Helper()
	if len(event.Changes) != 1 || event.Changes[0].BBox != changesBerlin || event.Changes[0].Version != event.Next {
		t.Fatalf("the event is %+v, want Berlin's box", event)
	}
}

func changesAwaitOpen(t *testing.T, p *rig.Proxy, want int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(want, " open streams"), func() bool { return p.Stats().Streams.Open == want })
}

func TestChangesStreamOverEveryProtocol(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		p := mode.serve(t, purgeConfig(origin)+"limits: {idle_timeout: 1s, write_timeout: 1s, drain_timeout: 1h}\n")
		transports := []*http.Transport{changesTransport(t, p, false), changesTransport(t, p, true)}
		var streams []*changesStream
		var start cache.Changes
		for i, transport := range transports {
			s := changesOpenWith(t, transport, p.base()+changesPath)
			if start = s.Next(); len(start.Changes) != 0 || s.ProtoMajor != i+1 || s.Header.Get("Content-Type") != "text/event-stream" ||
				s.Header.Get("Cache-Control") != "no-store" || s.Header.Get("Access-Control-Allow-Origin") != "*" {
				t.Fatalf("%s began with %v and %+v", s.Proto, s.Header, start)
			}
			streams = append(streams, s)
		}
		time.Sleep(1200 * time.Millisecond) // past both timeouts
		for range 2 {
			purgeNow(t, p.Proxy, "--bbox", purgeBerlin)
			for _, s := range streams {
				changesExpectBerlin(t, s.Next())
			}
			// In HTTP/2 this shares the stream's connection, which has been parked.
			response, err := (&http.Client{Transport: transports[1]}).Get(p.base() + purgeInside)
			if err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusOK {
				t.Fatalf("a tile beside the stream gave %v, %v", response, err)
			}
		}
		for _, transport := range transports {
			resumed := changesOpenWith(t, transport, p.base()+changesPath+"?since=1", "Last-Event-ID", fmt.Sprint(start.Next))
			if missed := resumed.Next(); len(missed.Changes) != 2 {
				t.Errorf("after Last-Event-ID, the first event is %+v, want both purges", missed)
			}
			changesAwaitOpen(t, p.Proxy, 3)
			resumed.Body.Close()
			changesAwaitOpen(t, p.Proxy, 2)
		}
		if stats := p.Stats(); stats.Requests.Total.Miss != 2 || stats.Requests.Total.Hit != 0 || stats.Streams.Dropped != 0 {
			t.Errorf("streams were counted as tiles, or as dropped: %+v, %+v", stats.Requests.Total, stats.Streams)
		}
		if code := p.Stop(); code != 0 || strings.Contains(p.Log(), "cut off") {
			t.Errorf("with streams open, SIGTERM gave the exit code %d", code)
		}
	})
}

func TestChangesStreamsHaveALimitThatLeavesRoomForTiles(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t))+"limits: {max_connections: 8}\n")
	var last *changesStream
	for range 6 {
		last = changesOpen(t, p.URL+changesPath)
		last.Next()
	}
	if refused := changesOpen(t, p.URL+changesPath); refused.StatusCode != http.StatusServiceUnavailable || refused.Header.Get("Retry-After") == "" {
		t.Errorf("past the limit, a stream got %d and %v", refused.StatusCode, refused.Header)
	}
	purgeExpect(t, p, 0, purgeInside)
	if refused := p.Metric("foretile_change_streams_refused_total"); refused != 1 {
		t.Errorf("%v streams were counted as refused", refused)
	}
	last.Body.Close()
	changesAwaitOpen(t, p, 5)
	changesOpen(t, p.URL+changesPath).Next()
}

func TestChangesStreamThatIsNotReadIsDroppedAndHoldsUpNobody(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		p := mode.serve(t, purgeConfig(rig.StartOrigin(t))+"limits: {write_timeout: 1s}\n")
		reader := changesOpenWith(t, changesTransport(t, p, false), p.base()+changesPath)
		reader.Next()
		stalled := p.dial(t, http2.Setting{ID: http2.SettingInitialWindowSize, Val: 150}) // which holds only the first event
		s := stalled.Ask(changesPath, "accept", "text/event-stream")
		stalled.ReadUntil(func() bool { return len(s.Body) > 0 })
		purgeNow(t, p.Proxy, "--bbox", purgeBerlin)
		changesExpectBerlin(t, reader.Next())
		stalled.ReadUntil(s.Over)
		changesAwaitOpen(t, p.Proxy, 1)
		if dropped := p.Stats().Streams.Dropped; dropped != 1 {
			t.Errorf("%d streams were counted as dropped", dropped)
		}
	})
}

func TestChangesStreamsObeyAuthThatChanges(t *testing.T) {
	t.Parallel()
	var revoked atomic.Bool
	origin, service := rig.StartOrigin(t), rig.StartOrigin(t)
	service.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		if revoked.Load() && r.URL.Query().Get("key") == "ann" {
			w.WriteHeader(http.StatusForbidden)
		}
	})
	config := func(keys, more string) string {
		return fmt.Sprintf("layers:\n  streets: {url: %q, auth: {keys: [%s]}}\n  asked: {url: %[1]q, auth: {url: %[3]q, ttl: 1s}}\n%s",
			origin.Template(), keys, service.URL, more)
	}
	p := rig.Serve(t, config("ann, bob", fmt.Sprintf("  gone: {url: %q}\n", origin.Template())))
	for query, want := range map[string]int{"": 401, "?key=eve": 403, "?key=ann&since=soon": 400} {
		if got := changesOpen(t, p.URL+changesPath+query).StatusCode; got != want {
			t.Errorf("%q gave %d, want %d", query, got, want)
		}
	}
	ann, bob := changesOpen(t, p.URL+changesPath+"?key=ann"), changesOpen(t, p.URL+changesPath, "Authorization", "Bearer bob")
	askedAnn, askedBob := changesOpen(t, p.URL+"/asked/changes?key=ann"), changesOpen(t, p.URL+"/asked/changes?key=bob")
	gone := changesOpen(t, p.URL+"/gone/changes")
	for _, s := range []*changesStream{ann, bob, askedAnn, askedBob, gone} {
		s.Next()
	}
	revoked.Store(true)
	p.SetConfig(config("bob", ""))
	reloadProxy(t, p, "config reloaded")
	purgeNow(t, p, "--bbox", purgeBerlin)
	changesExpectBerlin(t, bob.Next())
	for name, s := range map[string]*changesStream{"a removed key": ann, "a refusal by auth.url": askedAnn, "a removed layer": gone} {
		if rest := s.Rest(); len(rest) > 0 {
			t.Errorf("after %s, the stream had %+v", name, rest)
		}
	}
	runAgainst(t, p, "purge", "--bbox", purgeBerlin, "--layer", "asked")
	changesExpectBerlin(t, askedBob.Next())
}

func TestChangesOfAGroupNeedTheAuthOfItsParts(t *testing.T) {
	_, p := dropinGeoServer(t, "layers: {'topp:mines': {auth: {keys: [sesame]}}}")
	if s := changesOpen(t, p.URL+"/atlas/changes"); s.StatusCode != 401 {
		t.Errorf("with no key, a stream got %d", s.StatusCode)
	}
	s := changesOpen(t, p.URL+"/atlas/changes?key=sesame")
	s.Next()
	runAgainst(t, p, "purge", "--bbox", purgeBerlin, "--layer", "topp:mines")
	changesExpectBerlin(t, s.Next())
	for key, told := range map[string]bool{"": false, "wrong": false, "sesame": true} {
		if poll := p.Get("/atlas/changes?since=0&key=" + key); poll.Status != 200 || strings.Contains(string(poll.Body), "bbox") != told {
			t.Errorf("a poll with the key %q got %d %s", key, poll.Status, poll.Body)
		}
	}
}

func TestChangesAreToldByEveryProxyOnARedis(t *testing.T) {
	t.Parallel()
	config, redis := purgeConfig(rig.StartOrigin(t)), rig.StartRedis(t)
	a, b := rig.Serve(t, config, "--redis", redis.URL), rig.Serve(t, config, "--redis", redis.URL)
	s := changesOpen(t, b.URL+changesPath)
	s.Next()
	purgeNow(t, a, "--bbox", purgeBerlin)
	changesExpectBerlin(t, s.Next())
}

func TestChangesPolledOnARedisAreNotPassedUntilEveryProxyHasThem(t *testing.T) {
	t.Parallel()
	const spread = 300 * time.Millisecond
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t)), "--redis", rig.StartRedis(t).URL)
	poll := func(since int64) (answer cache.Changes) {
		if err := json.Unmarshal(p.Get(fmt.Sprint(changesPath, "?since=", since)).Body, &answer); err != nil {
			t.Fatal(err)
		}
		return answer
	}
	purgeNow(t, p, "--bbox", purgeBerlin)
	rig.Eventually(t, "next to reach the version", func() bool { answer := poll(0); return answer.Next == answer.Version })
	since := poll(0).Next
	purgeNow(t, p, "--bbox", purgeBerlin)
	rig.Eventually(t, "next to pass the second purge", func() bool {
		answer := poll(since)
		if len(answer.Changes) != 1 || answer.Next < since || answer.Next > time.Now().Add(-spread).UnixMicro() {
			t.Fatalf("from %d, the answer is %+v", since, answer)
		}
		since = answer.Next
		return since == answer.Version
	})
}

func TestChangesStreamPassesThroughNginxAndVarnish(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *rig.Proxy) string{
		"nginx": func(t *testing.T, p *rig.Proxy) string { return rig.StartNginxProxy(t, p.URL) },
		"Varnish": func(t *testing.T, p *rig.Proxy) string {
			varnish := rig.NewVarnish(t)
			varnish.Start(p)
			return varnish.URL
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := rig.Serve(t, purgeConfig(rig.StartOrigin(t)))
			front := start(t, p)
			pushedThrough := 0
			for range 2 { // the second opens beside the first
				s := changesOpen(t, front+changesPath)
				s.Next()
				purgeNow(t, p, "--bbox", purgeBerlin)
				changesExpectBerlin(t, s.Next())
				pushedThrough += min(s.Heartbeats, 1)
			}
			if pushedThrough == 2 {
				t.Error("events are held back until a heartbeat follows them")
			}
		})
	}
}

func TestChangesAnswerHeadAndOldClients(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t)))
	for request, want := range map[string]string{
		"HEAD %s HTTP/1.1\r\nHost: tiles\r\nAccept: text/event-stream\r\n\r\n":          "text/event-stream",
		"GET %s HTTP/1.0\r\nAccept: application/json, text/event-stream\r\n\r\n":        "text/event-stream",
		"GET %s HTTP/1.1\r\nHost: tiles\r\nAccept: */*, text/event-stream; q=0\r\n\r\n": "application/json",
	} {
		socket := rig.Dial(t, p.Address(), nil)
		fmt.Fprintf(socket, request, changesPath)
		response, err := http.ReadResponse(bufio.NewReader(socket), nil) //nolint:bodyclose // the socket is closed
		if err != nil || response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != want {
			t.Errorf("%q gave %v, %v", request, response, err)
		}
		socket.Close()
	}
	changesAwaitOpen(t, p, 0)
}
