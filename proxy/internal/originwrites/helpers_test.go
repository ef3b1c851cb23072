package originwrites

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"foretile/cache"
	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

// fixture has the layers of a GeoServer, and records purges in place of making them.
type fixture struct {
	catalog *upstream.Catalog
	cache   *cache.Cache
}

var quiet = slog.New(slog.DiscardHandler)

func newFixture(t testing.TB, more ...rig.GeoLayer) *fixture {
	t.Helper()
	return fixtureOf(t, "origin: BASE\nlayers: {'topp:mines': {edit_padding: 7}}", more...)
}

// fixtureOf takes a config in which BASE stands for the server's URL.
func fixtureOf(t testing.TB, settings string, more ...rig.GeoLayer) *fixture {
	t.Helper()
	server := rig.StartGeoServer(t)
	for _, layer := range append(more, rig.GeoLayer{Name: "tiger:roads"}) {
		layer.Bounds = tile.World
		server.Publish(layer)
	}
	cfg, err := config.Parse("test", []byte(strings.ReplaceAll(settings, "BASE", server.Base)), os.Getenv)
	must(t, err)
	tiles, err := cache.Open(cfg, quiet)
	must(t, err)
	t.Cleanup(func() { tiles.Close(context.Background()) })
	catalog, err := upstream.Open(cfg, upstream.Options{Log: quiet})
	must(t, err)
	t.Cleanup(catalog.Close)
	catalog.Start()
	rig.Eventually(t, "discovery", catalog.Complete)
	return &fixture{catalog, tiles}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// recorder is a Purger that describes its purges.
type recorder struct {
	*Purger
	mu   sync.Mutex
	made []string
}

func (b *fixture) newRecorder(t testing.TB) *recorder {
	r := &recorder{Purger: New(b.catalog, b.cache, quiet)}
	r.purgeEdits = func(_ context.Context, edits cache.Edits, _ []*tile.Grid) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.made = append(r.made, describe(edits))
	}
	t.Cleanup(r.Close)
	return r
}

// describe gives a layer, its boxes or *, any levels, and any softness.
func describe(p cache.Edits) string {
	var words []string
	for _, edit := range p.Edits {
		if edit.CRS == "" {
			words = append(words, "*")
		} else {
			words = append(words, fmt.Sprintf("%s%v+%d", strings.TrimPrefix(string(edit.CRS), "EPSG:"), edit.NativeBox, p.Padding))
		}
	}
	slices.Sort(words)
	if p.Zoom != nil {
		words = append(words, "z"+p.Zoom.String())
	}
	if p.Soft {
		words = append(words, "soft")
	}
	if p.Verify {
		words = append(words, "verify")
	}
	return p.Layer + " " + strings.Join(words, " ")
}

// take returns the different purges since the last call, in order. A repeat after a delay thus makes no difference.
func (r *recorder) take() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	made := slices.Compact(slices.Sorted(slices.Values(r.made)))
	r.made = nil
	return strings.Join(made, "; ")
}

// origin answers once it has had the whole request.
type origin func(*http.Request) (*http.Response, error)

func (answer origin) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body != nil {
		_, _ = io.Copy(io.Discard, r.Body)
	}
	if trace := httptrace.ContextClientTrace(r.Context()); trace != nil {
		trace.WroteRequest(httptrace.WroteRequestInfo{})
	}
	return answer(r)
}

func response(status int, body string) (*http.Response, error) {
	return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}, nil
}

// answering is an origin that has no tasks.
func answering(status int, body string) origin {
	return func(r *http.Request) (*http.Response, error) {
		if r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/seed/") {
			return response(http.StatusOK, `{"long-array-array":[]}`)
		}
		return response(status, body)
	}
}

// send takes a method and a path below /geoserver/, and returns the body of the answer.
func (r *recorder) send(to http.RoundTripper, target, body string) (string, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	method, path, _ := strings.Cut(target, " ")
	request := httptest.NewRequestWithContext(ctx, method, "http://gis/geoserver/"+path, strings.NewReader(body))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded") // as curl does, whatever the body
	request.Header.Set("Authorization", "Basic secret")
	scopes := r.catalog.Scopes()
	answer, err := r.Watch(scopes[len(scopes)-1], 1, to).RoundTrip(request)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(answer.Body)
	return string(text), err
}

// expect checks the purges that are in force when a request has been answered with status 200.
func (b *fixture) expect(t *testing.T, target, body, answer, want string) {
	t.Helper()
	r := b.newRecorder(t)
	if got, err := r.send(answering(http.StatusOK, answer), target, body); got != answer || err != nil {
		t.Errorf("the answer came as %.200q, %v", got, err)
	}
	if got := r.take(); got != want {
		t.Errorf("%s %.300s\n got: %.600s\nwant: %.600s", target, body, got, want)
	}
}

// everyLayer describes the same purge of all layers.
func (b *fixture) everyLayer(purge string) string {
	var all []string
	for _, layer := range b.catalog.Layers() {
		all = append(all, layer.Name+" "+purge)
	}
	return strings.Join(all, "; ")
}
