package cdn

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

// world is a purger and a fake CDN, on a fake clock.
type world struct {
	*Purger
	t   *testing.T
	cfg *config.Config
	log rig.Transcript

	mu sync.Mutex
	// answer is nil while the CDN works.
	answer func(*http.Request) (*http.Response, error)
	tries  int
	purged [][]string // by call
}

const worldConfig = `
prefetch: {model: none}
cdn: {tag_header: Cache-Tag, purge: {url: "http://cdn/SECRET", headers: {tags: "{tags}", token: SECRET}}}
layers:
  roads: "http://unused/roads/{z}/{x}/{y}.png"
  parks: "http://unused/parks/{z}/{x}/{y}.png"
`

// inWorld runs a test once the purges of the first start have been made.
func inWorld(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, cfg: must(config.Parse("test", []byte(worldConfig), nil))}
		tiles, catalog := openCache(t), must(upstream.Open(w.cfg, upstream.Options{Log: quiet}))
		w.Purger = NewPurger(Options{Catalog: catalog, Cache: tiles, Transport: w, Log: slog.New(slog.NewTextHandler(&w.log, nil))})
		t.Cleanup(func() { w.Close(); catalog.Close() })
		w.Reload(w.cfg.CDN)
		w.expect("parks", "roads")
		test(t, w)
		if strings.Contains(w.log.String(), "SECRET") {
			t.Errorf("the log has the token:\n%s", w.log.String())
		}
	})
}

func (w *world) RoundTrip(r *http.Request) (*http.Response, error) {
	w.mu.Lock()
	answer := w.answer
	if w.tries++; answer == nil {
		answer, w.purged = answerWith(http.StatusOK), append(w.purged, strings.Split(r.Header.Get("Tags"), ","))
	}
	w.mu.Unlock()
	return answer(r)
}

func answerWith(status int, header ...string) func(*http.Request) (*http.Response, error) {
	return func(*http.Request) (*http.Response, error) {
		response := &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader("SECRET"))}
		if len(header) > 0 {
			response.Header.Set(header[0], header[1])
		}
		return response, nil
	}
}

func hang(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

func (w *world) set(answer func(*http.Request) (*http.Response, error)) (tries int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	tries, w.answer, w.tries = w.tries, answer, 0
	return tries
}

// drain lets a minute pass, and returns the calls that have succeeded since it last ran.
func (w *world) drain() (calls [][]string) {
	w.t.Helper()
	time.Sleep(time.Minute)
	if pending := w.Stats().PendingTags; pending != 0 {
		w.t.Errorf("%d tags are pending", pending)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	calls, w.purged = w.purged, nil
	return calls
}

func (w *world) expect(tags ...string) {
	w.t.Helper()
	if got := slices.Concat(w.drain()...); !slices.Equal(got, tags) {
		w.t.Errorf("%q were purged, want %q", got, tags)
	}
}

func (w *world) edit(boxes ...tile.Box) {
	batch := cache.Edits{Layer: "roads", Padding: 64}
	for _, box := range boxes {
		batch.Edits = append(batch.Edits, cache.Edit{Box: &box})
	}
	w.options.Cache.PurgeEdits(context.Background(), batch, nil)
}

var berlin, paris = tile.Box{West: 13.4, South: 52.5, East: 13.4, North: 52.5}, tile.Box{West: 2.35, South: 48.85, East: 2.35, North: 48.85}

const berlinTag, parisTag = "roads.b10.550.335", "roads.b10.518.352"

func (w *world) expectOnly(tags ...string) {
	w.t.Helper()
	got := slices.Concat(w.drain()...)
	for _, each := range []string{berlinTag, parisTag, "roads", "parks"} {
		if slices.Contains(got, each) != slices.Contains(tags, each) {
			w.t.Errorf("%q were purged, want those of %q", got, tags)
		}
	}
}

func TestAnEditMakesOneCallThatItsReportNames(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		began := time.Now()
		w.edit(berlin)
		report, warning := w.Report(t.Context(), began)
		calls := w.drain()
		if len(calls) != 1 || !report.Purged || warning != "" || !slices.Equal(report.Calls, []cache.CDNCall{{Tags: len(calls[0]), Status: 200}}) {
			t.Errorf("%q were purged, and the report is %+v %q", calls, report, warning)
		}
		w.edit(paris)
		w.Await(t.Context())
		if tries := w.set(nil); tries != 3 {
			t.Errorf("Await returned after %d calls in all", tries)
		}
		w.expectOnly(parisTag)
	})
}

func TestCallsAreRepeatedUntilTheySucceed(t *testing.T) {
	for want, answer := range map[string]func(*http.Request) (*http.Response, error){
		"the CDN answered 500":       answerWith(500),
		"check the token":            answerWith(401),
		"a redirect is not followed": answerWith(307, "Location", "http://elsewhere/"),
		"too many requests":          answerWith(429),
		"it has not answered":        hang,
		"could not be read as HTTP":  func(*http.Request) (*http.Response, error) { return nil, errors.New("SECRET") },
	} {
		inWorld(t, func(t *testing.T, w *world) {
			w.set(answer)
			began := time.Now()
			w.edit(berlin)
			report, warning := w.Report(t.Context(), began)
			if report.Purged || report.PendingTags == 0 || !strings.Contains(warning, want) || strings.Contains(warning, "SECRET") || time.Since(began) > reportWait+time.Millisecond {
				t.Errorf("%s: the report is %+v %q after %s", want, report, warning, time.Since(began))
			}
			time.Sleep(time.Hour)
			w.edit(paris)
			began = time.Now()
			if w.Await(t.Context()); time.Since(began) > 0 {
				t.Errorf("%s: Await waited for a CDN that is failing", want)
			}
			if tries := w.set(nil); tries < 150 || tries > 400 {
				t.Errorf("%s: %d calls in an hour", want, tries)
			}
			w.expectOnly(berlinTag, parisTag)
			if s := w.Stats(); s.Calls != s.Failures+2 || strings.Count(w.log.String(), "\n") != 2 {
				t.Errorf("%s: the counts are %+v, and the log:\n%s", want, s, w.log.String())
			}
		})
	}
}

func TestRetryAfterHoldsBackNewChangesToo(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.set(answerWith(429, "Retry-After", "50"))
		w.edit(berlin)
		time.Sleep(time.Second)
		w.edit(paris)
		time.Sleep(48 * time.Second)
		if tries := w.set(nil); tries != 1 {
			t.Errorf("%d calls were made", tries)
		}
		w.expectOnly(berlinTag, parisTag)
	})
}

func TestAFlowOfEditsMakesFewCalls(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		const seconds = 10
		random := rand.New(rand.NewPCG(19, 4))
		for range 4 * seconds {
			boxes := make([]tile.Box, 250)
			for i := range boxes {
				lon, lat := 6+9*random.Float64(), 47+8*random.Float64()
				boxes[i] = tile.Box{West: lon, South: lat, East: lon + 0.001, North: lat + 0.001}
			}
			w.edit(boxes...)
			time.Sleep(250 * time.Millisecond)
		}
		calls := w.drain()
		t.Logf("%d calls with %d tags", len(calls), len(slices.Concat(calls...)))
		for _, tags := range calls {
			if len(calls) > callBurst+callsPerSecond*(seconds+1) || len(tags) > 100 || slices.Contains(tags, "roads") {
				t.Fatalf("one of %d calls has %q", len(calls), tags)
			}
		}
	})
}

func TestAReloadLosesAndRepeatsNothing(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		w.edit(paris)
		w.expectOnly(parisTag)
		w.set(hang)
		w.edit(berlin)
		time.Sleep(time.Second)
		w.set(nil)
		settings := w.cfg.CDN
		settings.Purge.Headers = map[string]string{"Tags": "{tags}", "Token": "another"}
		w.Reload(settings)
		w.expectOnly(berlinTag)

		settings.Purge.URL = "http://another"
		w.Reload(settings)
		w.expect("parks", "roads")
	})
}

func TestALayerIsPurgedWhenItIsAddedGuardedOrRemoved(t *testing.T) {
	const parks = `"http://unused/parks/{z}/{x}/{y}.png"`
	for changed, want := range map[string][]string{
		`parks: "http://unused/new/{z}/{x}/{y}.png"`:   nil, // which the package replaced announces
		"parks: {url: " + parks + ", ttl: 1h}":         nil,
		"parks: {url: " + parks + ", auth: {keys: k}}": {"parks"},
		"woods: " + parks: {"parks", "woods"},
	} {
		inWorld(t, func(t *testing.T, w *world) {
			catalog := w.options.Catalog
			before := catalog.Layer("parks")
			if err := catalog.Reload(must(config.Parse("test", []byte(strings.Replace(worldConfig, "parks: "+parks, changed, 1)), nil))); err != nil {
				t.Fatal(err)
			}
			w.expect(want...)
			if got := NewTagger(w.cfg.CDN, catalog, nil).WasReplaced(before); got == strings.Contains(changed, "ttl") {
				t.Errorf("%s: WasReplaced is %t", changed, got)
			}
		})
	}
}

func TestAPositionKeepsItsFormat(t *testing.T) {
	const stored = "\x01roads\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x01\x02" + "\x00\x00\x00\x00\x00\x00\x00\x07"
	var f follower
	if f.resume([]byte(stored)); f.layers[prefixOf("roads")] != (progress{prefixOf("roads"), 258, 7}) || string(f.position()) != stored {
		t.Errorf("it was read as %v", f.layers)
	}
	for _, damaged := range []string{"", "\x01", stored[:20], "\x02" + stored[1:]} {
		if f.resume([]byte(damaged)); len(f.layers) != 0 {
			t.Errorf("%q was read as %v", damaged, f.layers)
		}
	}
}
