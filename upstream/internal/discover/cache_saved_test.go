package discover

import (
	"bytes"
	"log/slog"
	"os"
	"testing"

	"foretile/config"
	"foretile/internal/budget"
	"foretile/internal/state"
	"foretile/upstream/internal/fetch"
)

// goldenServer knows what testdata/assets-v1 holds, which is never regenerated, and asks no origin.
func goldenServer(t testing.TB, edit func(*config.Config)) *Server {
	cfg, quiet := config.Default(), slog.New(slog.DiscardHandler)
	cfg.Origin = "http://gis.test"
	edit(cfg)
	client, _ := fetch.NewClient(cfg.Upstream, "test", quiet)
	s, err := New(cfg, Options{Client: client, State: state.Open("testdata/assets-v1", nil, quiet), Log: quiet, Changed: func(*View) {}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestGoldenAssetsAreFoundWhole(t *testing.T) {
	s := goldenServer(t, func(*config.Config) {})
	for _, want := range []struct{ path, query, contentType, body string }{
		{"/night.json", "", "application/json", `{"sources":{},"layers":[],"sprite":"http://proxy.test/icons"}`},
		{"/icons@2x.json", "", "application/json", `{"dot":{"width":1}}`},
		{"/icons@2x.png", "", "image/png", "the sprite"},
		{"/fonts/A%20B,C/0-255.pbf", "", "application/x-protobuf", "the glyphs"},
		{"/wms", "request=GetLegendGraphic&layer=a", "image/png", "the legend"},
	} {
		r := s.Resource(want.path, want.query, true)
		kept := s.documents.peek(r.cacheKey())
		if kept == nil || !kept.mayBeStale(&s.View().Config.Defaults) {
			t.Fatalf("%s is lost", want.path)
		}
		d := r.describe(kept, hit)
		if d.For != nil {
			d.Body = d.For("http://proxy.test", "")
		}
		if d.Gzipped {
			d.Body, _ = budget.Gunzip(t.Context(), d.Body, 1<<10)
		}
		if string(d.Body) != want.body || d.ContentType != want.contentType || kept.parts[0].header.Get("Etag") != `"1"` || kept.statedLifetime(0).Seconds() != 600 {
			t.Errorf("%s: got %s %q, with %v", want.path, d.ContentType, d.Body, kept.parts[0].header)
		}
	}
}

func TestAssetsOfAnotherOriginOrAccountAreIgnored(t *testing.T) {
	for name, edit := range map[string]func(*config.Config){
		"origin":  func(cfg *config.Config) { cfg.Origin += "/other" },
		"account": func(cfg *config.Config) { cfg.Defaults.Headers = map[string]string{"X-Api-Key": "other"} },
	} {
		if s := goldenServer(t, edit); len(s.documents.slots) > 0 {
			t.Errorf("another %s has %d entries", name, len(s.documents.slots))
		}
	}
}

func FuzzSavedAssets(f *testing.F) {
	file, err := os.ReadFile("testdata/assets-v1/assets")
	if err != nil {
		f.Fatal(err)
	}
	identity := goldenServer(f, func(*config.Config) {}).sharedName(nil)
	f.Add(file[state.HeaderSize:])
	f.Fuzz(func(t *testing.T, data []byte) {
		saved := decodeSnapshot(data, identity)
		if saved == nil {
			return
		}
		encoded := bytes.Join(saved.encode(identity), nil)
		if again := decodeSnapshot(encoded, identity); again == nil || !bytes.Equal(bytes.Join(again.encode(identity), nil), encoded) {
			t.Fatal("what was read cannot be saved and read again")
		}
		newCache().restore(saved)
	})
}
