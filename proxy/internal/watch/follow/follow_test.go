package follow

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/proxy/internal/stream"
	"foretile/proxy/internal/watch"
	"foretile/test/rig"
	"foretile/tile/area"
	"foretile/upstream"
)

// These tests use a false parent, for faults. test/e2e follows real ones.

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func eventJSON(next int, changes string) string {
	return fmt.Sprintf(`{"layer":"streets","version":%d,"next":%[1]d,"changes":[%s]}`, next, changes)
}

type follower struct {
	*watch.Group
	tiles *cache.Cache
	// requests has those that reached the parent.
	requests chan *http.Request
}

// startFollower follows a parent that sends each new connection the next of some texts, and then nothing.
// In settings, PARENT stands for its host and port.
func startFollower(t *testing.T, settings string, silence time.Duration, texts ...string) follower {
	t.Parallel()
	f, unsent := follower{requests: make(chan *http.Request, 1000)}, make(chan string, len(texts))
	for _, text := range texts {
		unsent <- text
	}
	close(unsent)
	parent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.requests <- r
		w.Header().Set("Content-Type", "text/event-stream; charset=utf-8")
		_, _ = io.WriteString(w, <-unsent)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	t.Cleanup(parent.Close)
	cfg := must(config.Parse("test", []byte(strings.ReplaceAll(settings, "PARENT", parent.Listener.Addr().String())), nil))
	log := slog.New(slog.DiscardHandler)
	f.tiles = must(cache.Open(cfg, log))
	catalog := must(upstream.Open(cfg, upstream.Options{Log: log}))
	hub := stream.NewHub(stream.Options{Cache: f.tiles, Layer: catalog.Layer})
	f.Group = watch.NewGroup(watch.Options{Catalog: catalog, Cache: f.tiles, Log: log, NewFeed: func(entry config.Watch) watch.Feed {
		feed := New(entry, catalog, hub.Sources())
		feed.silence = silence
		return feed
	}})
	f.Reload(cfg.Watch)
	t.Cleanup(func() { f.Close(); hub.Close(); catalog.Close(); f.tiles.Close(context.Background()) })
	return f
}

func (f follower) await(t *testing.T, what string, done func(stats.Watcher) bool) {
	t.Helper()
	rig.Eventually(t, what, func() bool { return done(f.Stats()[0]) })
}

const plainSettings = `
layers: {streets: {url: "http://PARENT/streets/{z}/{x}/{y}.png"}}
watch: [{foretile: "http://PARENT", layers: [streets]}]`

func TestBadChangesAreSkippedAndTheRestApplied(t *testing.T) {
	bad := []string{
		`{}`, `7`, `{"bbox":[1,2,3]}`, `{"bbox":[1,4,3,2]}`, `{"bbox":[1,2,3,91]}`, `{"bbox":[1,2,1e999,4]}`, `{"bbox":[1,2,3,4],"padding":-1}`,
		`{"bbox":[1,2,3,4],"min_zoom":9,"max_zoom":3}`, `{"bbox":[1,2,3,4],"max_zoom":31}`, `{"bbox":[1,2,3,4],"min_zoom":-1}`,
	}
	const good = `{"bbox":[5,6,7,8],"min_zoom":3,"max_zoom":9,"soft":true,"padding":64,"new":1}`
	f := startFollower(t, plainSettings, time.Hour,
		"data: "+eventJSON(1, "")+"\n\ndata: <html>\n\ndata: {}\n\ndata: "+eventJSON(2, strings.Join(append(bad, good), ","))+"\n\n")
	f.await(t, "the good change", func(w stats.Watcher) bool { return w.Purges == 2 })
	if state := f.Stats()[0]; state.Skipped != uint64(len(bad)+2) || state.Gaps != 1 || !state.Healthy {
		t.Errorf("the state is %+v", state)
	}
	changes := f.tiles.Internal().OwnChanges("streets", 0).Changes
	want := cache.Change{Version: changes[1].Version, BBox: area.BBox{West: 5, South: 6, East: 7, North: 8}, MinZoom: 3, MaxZoom: 9, Soft: true, Padding: 64}
	if !slices.Equal(changes[1:], []cache.Change{want}) {
		t.Errorf("the purges are %+v", changes)
	}
}

func TestASilentStreamIsOpenedAgainFromItsPosition(t *testing.T) {
	// The event is offered again, in case the test is so slow that a silence comes before it.
	f := startFollower(t, plainSettings, 200*time.Millisecond, slices.Repeat([]string{"data: " + eventJSON(7, "") + "\n\n"}, 100)...)
	rig.Eventually(t, "a request from the position", func() bool {
		return len(f.requests) > 0 && (<-f.requests).Header.Get("Last-Event-ID") == "7"
	})
	f.await(t, "the cause", func(w stats.Watcher) bool { return strings.Contains(w.Cause, "has sent nothing") })
}

func TestAnEndlessEventCostsThePosition(t *testing.T) {
	first := "data: " + eventJSON(7, "") + "\n\n"
	f := startFollower(t, plainSettings, time.Hour, first+strings.Repeat("x", 2*maxEventBytes), first)
	f.await(t, "a second gap", func(w stats.Watcher) bool { return w.Gaps == 2 && w.Skipped == 1 && w.Healthy })
}

func TestALayersCredentialsGoOnlyToItsOwnServer(t *testing.T) {
	for name, c := range map[string]struct{ tiles, parent, want string }{
		"same":  {"ann:pw@PARENT/a/{z}/{x}/{y}?key=k&style=x", "PARENT/maps/", "/maps/a%2Fb%20c:d/changes?key=k, token, Basic YW5uOnB3"},
		"own":   {"ann:pw@PARENT/a/{z}/{x}/{y}?key=k", "bob:pw@PARENT?key=own", "/a%2Fb%20c:d/changes?key=own, token, Basic Ym9iOnB3"},
		"other": {"ann:pw@127.0.0.1:1/a/{z}/{x}/{y}?key=k", "PARENT/x%2Fy", "/x%2Fy/a%2Fb%20c:d/changes, , "},
	} {
		t.Run(name, func(t *testing.T) {
			f := startFollower(t, fmt.Sprintf(`
layers: {streets: {url: "http://%s", headers: {X-Token: token}}}
watch: [{foretile: "http://%s", layers: {streets: "a/b c:d"}}]`, c.tiles, c.parent), time.Hour)
			r := <-f.requests
			if got := r.RequestURI + ", " + r.Header.Get("X-Token") + ", " + r.Header.Get("Authorization"); got != c.want {
				t.Errorf("the parent got %q, want %q", got, c.want)
			}
			if source := f.Stats()[0].Source; source != "http://"+r.Host {
				t.Errorf("the source is shown as %q", source)
			}
		})
	}
}

func TestLevelsAreThoseThatShowTheParents(t *testing.T) {
	for settings, want := range map[string]string{
		`url: "http://parent/a/{z}/{x}/{y}"`:                  "3-9",
		`url: "http://parent/a/{z}/{x}/{y}", zoom_offset: 1`:  "2-8",
		`url: "http://parent/a/{z}/{x}/{y}", zoom_offset: -2`: "5-11",
		`url: "http://parent/a/{z}/{x}/{y}", zoom_offset: 10`: "none",
		`url: "http://parent/a/{zoom+1}/{x}/{y}"`:             "all",
		`url: "http://parent/wms?bbox={bbox}"`:                "all",
	} {
		cfg := must(config.Parse("test", []byte("layers: {a: {"+settings+"}}"), nil))
		got := "none"
		if zoom, shown := ourLevels(area.Zoom{Min: 3, Max: 9}, cfg.Layers["a"]); zoom != nil {
			got = zoom.String()
		} else if shown {
			got = "all"
		}
		if got != want {
			t.Errorf("with %s, the levels are %s, want %s", settings, got, want)
		}
	}
}
