package catalog

import (
	"log/slog"
	"testing"

	"foretile/config"
	"foretile/upstream"
)

// Stored tiles are found by these IDs, so a change to one empties every user's cache.
func TestSetIDsAreThoseOfTheFirstRelease(t *testing.T) {
	cfg, err := config.Parse("test", []byte(`
layers:
  streets: {url: "http://tiles/{z}/{x}/{y}{r}.png", params: [time, style], headers: {X-Account: a, User-Agent: b}}
`), nil)
	if err != nil {
		t.Fatal(err)
	}
	client, _ := upstream.NewClient(cfg.Upstream, "test", slog.New(slog.DiscardHandler))
	layers, _ := New(cfg, client, nil)
	for variant, want := range map[Variant]string{
		{}:                                  "e8efc6d309cb7710fb8ef78f50415137",
		{Extension: "png", Query: "_=1"}:    "e8efc6d309cb7710fb8ef78f50415137",
		{Retina: true}:                      "d20a2ea5483268f549081f07529cb618",
		{Query: "style=a&time=12:00"}:       "ab5d5bc8dd4c47581e614716655c09b8",
		{Query: "TIME=12%3A00&style=%61&b"}: "ab5d5bc8dd4c47581e614716655c09b8",
	} {
		if source, _ := layers.Default().XYZ(variant); source.ID.String() != want {
			t.Errorf("%+v has the ID %s, want %s", variant, source.ID, want)
		}
	}
}
