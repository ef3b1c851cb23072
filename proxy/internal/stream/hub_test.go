package stream

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/internal/auth"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// testHub has the one layer streets.
type testHub struct {
	*Hub
	layer *upstream.Layer
}

func startHub(t *testing.T, heartbeat time.Duration, beforeAnnouncing func(context.Context)) testHub {
	t.Parallel()
	settings := "layers: {streets: {url: 'http://127.0.0.1:1/{z}/{x}/{y}.png', auth: {keys: [sesame]}}}"
	cfg, log := must(config.Parse("test", []byte(settings), nil)), slog.New(slog.DiscardHandler)
	tiles, catalog := must(cache.Open(cfg, log)), must(upstream.Open(cfg, upstream.Options{Log: log}))
	h := newHub(Options{Cache: tiles, Layer: catalog.Layer, MaxConnections: 1000, BeforeAnnouncing: beforeAnnouncing}, heartbeat)
	t.Cleanup(func() { h.Close(); catalog.Close(); tiles.Close(context.Background()) })
	return testHub{h, catalog.Layer("streets")}
}

// edit purges a small box that no other number gives, and returns that change.
func (h testHub) edit(n int) cache.Change {
	box := tile.Box{West: float64(n) / 100, East: float64(n)/100 + 0.001, North: 0.001}
	h.options.Cache.PurgeEdits(context.Background(), cache.Edits{Layer: "streets", Edits: []cache.Edit{{Box: &box}}}, h.layer.Grids)
	return cache.Change{Version: h.version(), BBox: area.BBox(box), MaxZoom: tile.MaxZoom}
}

func (h testHub) version() int64 { return h.options.Cache.Internal().OwnChanges("streets", -1).Next }

func allowAll(*upstream.Layer, auth.Effort) auth.Decision { return auth.Allowed }

func (h testHub) open(since int64) *Stream {
	return must(h.Open(Request{Layer: h.layer, Since: since, Check: allowAll}))
}

// take returns the changes of all the events that a stream has ready.
func take(s *Stream) (changes []cache.Change) {
	for piece := s.Next(); piece != nil; piece = s.Next() {
		if _, data, isEvent := bytes.Cut(piece, []byte("\ndata: ")); isEvent {
			var answer cache.Changes
			must(0, json.Unmarshal(data, &answer))
			changes = append(changes, answer.Changes...)
		}
	}
	return changes
}

func TestNoChangeIsSkippedWheneverAStreamOpens(t *testing.T) {
	h := startHub(t, time.Hour, nil)
	since := h.version()
	var made []cache.Change
	var editing sync.WaitGroup
	editing.Go(func() {
		for n := range 300 {
			made = append(made, h.edit(n))
			time.Sleep(time.Millisecond)
		}
	})
	var streams []*Stream
	for n := range 100 {
		s := h.open(since)
		if n < 20 { // so that the topic comes and goes too
			s.Close(false)
		} else {
			streams = append(streams, s)
		}
		time.Sleep(2 * time.Millisecond)
	}
	editing.Wait()
	for _, s := range streams {
		var told []cache.Change
		rig.Eventually(t, "the last change", func() bool {
			told = append(told, take(s)...)
			return slices.Contains(told, made[len(made)-1])
		})
		for _, c := range made {
			if !slices.Contains(told, c) {
				t.Fatalf("%+v was skipped", c)
			}
		}
	}
}

func TestOnlyAFollowersFirstEventWaitsForTheHook(t *testing.T) {
	var calls atomic.Int64
	h := startHub(t, time.Hour, func(context.Context) { calls.Add(1) })
	h.open(-1)
	if calls.Load() != 0 {
		t.Error("a browser's first event was held")
	}
	must(h.Open(Request{Layer: h.layer, Check: allowAll, FromFollower: true}))
	if calls.Load() != 1 {
		t.Error("a follower was told of changes whose old tiles may still be served")
	}
}

func TestAnEventIsEncodedOnceAndWaitsForTheHook(t *testing.T) {
	entered, release := make(chan time.Duration), make(chan struct{})
	h := startHub(t, time.Hour, func(ctx context.Context) {
		deadline, _ := ctx.Deadline()
		entered <- time.Until(deadline)
		<-release
	})
	a, b := h.open(-1), h.open(-1)
	take(a)
	take(b)
	h.edit(1)
	if allowed := <-entered; allowed > longestAnnounceDelay || a.Next() != nil {
		t.Errorf("the hook was allowed %v, or the event did not wait for it", allowed)
	}
	close(release)
	var piece []byte
	rig.Eventually(t, "the event", func() bool { piece = a.Next(); return piece != nil })
	if other := b.Next(); &other[0] != &piece[0] {
		t.Error("two streams have a copy each of one event")
	}
}

func TestAStreamFarBehindIsDropped(t *testing.T) {
	h := startHub(t, time.Hour, nil)
	stalled, reading := h.open(-1), h.open(-1)
	for range 3 {
		h.publish(reading.topic, &event{text: make([]byte, maxBehind/2)})
		take(reading)
	}
	if !stalled.Ended() || reading.Ended() {
		t.Errorf("ended: the stalled stream %t, the other %t", stalled.Ended(), reading.Ended())
	}
	stalled.Close(true)
	if stats := h.Stats(); stats.Dropped != 1 || stats.Open != 1 {
		t.Errorf("the stats are %+v", stats)
	}
}

func TestNoEventIsSentWhileAuthIsAskedAgain(t *testing.T) {
	h := startHub(t, time.Hour, nil)
	asked, answer := make(chan struct{}), make(chan auth.Decision)
	s := must(h.Open(Request{Layer: h.layer, Since: -1, Check: func(_ *upstream.Layer, effort auth.Effort) auth.Decision {
		if effort != auth.Ask {
			return auth.Unknown
		}
		asked <- struct{}{}
		return <-answer
	}}))
	take(s)
	for _, decision := range []auth.Decision{auth.Allowed, auth.Unavailable} {
		<-asked
		h.publish(s.topic, newEvent(cache.Changes{Next: h.version() + 1, Changes: make([]cache.Change, 1)}, 1))
		if s.Next() != nil {
			t.Fatal("an event was sent under an expired decision")
		}
		answer <- decision
		rig.Eventually(t, "the decision's effect", func() bool { return decision == auth.Allowed && len(take(s)) == 1 || s.Ended() })
		if s.Ended() != (decision != auth.Allowed) {
			t.Fatalf("after the decision %d, ended is %t", decision, s.Ended())
		}
	}
}

func TestHeartbeatsListTheSourcesThatALoopIsFoundBy(t *testing.T) {
	h := startHub(t, 10*time.Millisecond, nil)
	s := h.open(-1)
	take(s)
	next := func() (comment string) {
		rig.Eventually(t, "a heartbeat", func() bool { comment = string(s.Next()); return comment != "" })
		return strings.TrimSpace(strings.TrimPrefix(comment, ":"))
	}
	const parent = "0123456789abcdef"
	link, otherLayer := h.Sources().NewLink("streets"), h.Sources().NewLink("roads")
	link.Hear("sources " + parent + " \x00junk")
	var heard string
	rig.Eventually(t, "the parent's mark", func() bool { heard = next(); return strings.Contains(heard, parent) })
	if len(strings.Fields(heard)) != 3 || link.BreakLoop() {
		t.Errorf("the heartbeat is %q, or there is a loop already", heard)
	}
	link.Hear(heard)
	otherLayer.Hear(heard)
	if !link.BreakLoop() || otherLayer.BreakLoop() {
		t.Error("only a layer that hears its own mark is in a loop")
	}
	rig.Eventually(t, "the parent's mark to go", func() bool { return !strings.Contains(next(), parent) })
}

func TestAnotherProgramsServerNeitherTimesAStreamOutNorWaitsForIt(t *testing.T) {
	h := startHub(t, time.Hour, nil)
	for _, overHTTP2 := range []bool{false, true} {
		var returned atomic.Bool
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			h.open(-1).Serve(w, r, time.Hour)
			returned.Store(true)
		}))
		server.EnableHTTP2, server.Config.WriteTimeout = overHTTP2, 500*time.Millisecond
		server.StartTLS()
		t.Cleanup(server.Close)
		s := rig.OpenChanges[cache.Changes](t, server.Client().Transport, server.URL)
		s.Next()
		time.Sleep(server.Config.WriteTimeout)
		if want := h.edit(1); !slices.Contains(s.Next().Changes, want) {
			t.Errorf("over %s, the change did not come", s.Proto)
		}
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		if err := server.Config.Shutdown(ctx); err != nil || !returned.Load() {
			t.Errorf("over %s, Shutdown gave %v", s.Proto, err)
		}
		cancel()
	}
}

func TestCloseBreaksOffAWriteToAClientThatDoesNotRead(t *testing.T) {
	h := startHub(t, time.Hour, nil)
	returned := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(returned)
		s := h.open(-1)
		s.first = make([]byte, 64<<20)
		s.Serve(w, r, time.Hour)
	}))
	t.Cleanup(server.Close)
	rig.OpenChanges[cache.Changes](t, rig.Client.Transport, server.URL)
	h.Close()
	select {
	case <-returned:
	case <-time.After(rig.Patience / 2):
		t.Error("the handler is still writing")
	}
}

func TestALimitedClientLeavesStreamsForOthers(t *testing.T) {
	h := startHub(t, time.Hour, nil)
	openAll := func(client uint64) (streams []*Stream) {
		for {
			s, err := h.Open(Request{Layer: h.layer, Client: client, IsLimited: true, Check: allowAll})
			if err != nil {
				return streams
			}
			streams = append(streams, s)
		}
	}
	first, second := openAll(1), openAll(2)
	if len(first) != 563 || len(second) != 141 { // three quarters of 750, and of the rest
		t.Errorf("the clients have %d and %d streams", len(first), len(second))
	}
	for _, s := range append(first, second...) {
		s.Close(false)
	}
	if len(h.byClient) > 0 {
		t.Errorf("it still counts %v", h.byClient)
	}
}
