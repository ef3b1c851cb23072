package upstream

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
)

var quiet = slog.New(slog.DiscardHandler)

func open(t testing.TB, text string, options Options) *Catalog {
	t.Helper()
	cfg, err := config.Parse("test", []byte(text), nil, slices.Collect(maps.Keys(options.Supplied))...)
	if err != nil {
		t.Fatal(err)
	}
	options.Log = cmp.Or(options.Log, quiet)
	c, err := Open(cfg, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// Stored tiles are found by these IDs, so a change to one empties every user's cache.
func TestSetIDsAreThoseOfTheFirstRelease(t *testing.T) {
	layers := open(t, `
layers:
  streets: {url: "http://tiles/{z}/{x}/{y}{r}.png", params: [time, style], headers: {X-Account: a, User-Agent: b}}
`, Options{})
	for variant, want := range map[Variant]string{
		{}:                                  "e8efc6d309cb7710fb8ef78f50415137",
		{Extension: "png", Query: "_=1"}:    "e8efc6d309cb7710fb8ef78f50415137",
		{Retina: true}:                      "d20a2ea5483268f549081f07529cb618",
		{Query: "style=a&time=12:00"}:       "ab5d5bc8dd4c47581e614716655c09b8",
		{Query: "TIME=12%3A00&style=%61&b"}: "ab5d5bc8dd4c47581e614716655c09b8",
	} {
		if source, _ := layers.Default().Source(variant); source.ID.String() != want {
			t.Errorf("%+v has the ID %s, want %s", variant, source.ID, want)
		}
	}
}

func TestLifetimeFollowsTheOrigin(t *testing.T) {
	origin := rig.StartOrigin(t)
	source := open(t, "origin: "+origin.Template(), Options{}).Default().Default
	for lines, want := range map[string]time.Duration{
		"":                                  24 * time.Hour,
		"Cache-Control: public, Max-Age=60": time.Minute,
		"Cache-Control: max-age=60, s-maxage=120":                     2 * time.Minute,
		"Cache-Control: max-age=60\nAge: 45":                          15 * time.Second,
		"Cache-Control: no-cache":                                     0,
		"Cache-Control: max-age=soon":                                 0,
		"Cache-Control: max-age=60.0; public":                         time.Minute,
		"Cache-Control: max-age=60, max-age=5":                        time.Minute,
		`Cache-Control: no-cache="A, max-age=5", max-age="60"`:        time.Minute,
		"Cache-Control: max-age=3600\nAge: 7200, 0":                   -time.Hour,
		"Cache-Control: max-age=60\nAge: 0\nAge: 7200":                time.Minute,
		"Cache-Control: max-age=60\nAge: 4.5":                         time.Minute,
		"Cache-Control: s-maxage=5\nCDN-Cache-Control: max-age=60":    time.Minute,
		"Expires: 0\nCDN-Cache-Control: public":                       24 * time.Hour,
		"Cache-Control: max-age=60\nCDN-Cache-Control: no-cache":      0,
		"Cache-Control: max-age=60\nCDN-Cache-Control: max-age=5, &":  time.Minute,
		"Cache-Control: max-age=60\nCDN-Cache-Control: max-age=\"5\"": time.Minute,
		"Cache-Control: max-age=60\nCDN-Cache-Control: ":              time.Minute,
		"Cache-Control: max-age=9" + strings.Repeat("9", 30):          tile.MaxLifetime,
		"Expires: -1": 0,
		"Date: Thu, 01 Jan 2026 00:00:00 GMT\nExpires: Thu, 01 Jan 2026 01:00:00 GMT": time.Hour,
	} {
		origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
			for line := range strings.SplitSeq(lines, "\n") {
				if name, value, found := strings.Cut(line, ": "); found {
					w.Header().Add(name, value)
				}
			}
			_, _ = w.Write(rig.PNG("", 0))
		})
		block, err := source.Fetch(t.Context(), Request{Tiles: []tile.Coord{{}}}, nil)
		if err != nil {
			t.Fatal(err)
		}
		got := block.Tiles[tile.Coord{}]
		if fresh, kept := time.Duration(got.FreshUntil-got.FetchStarted), time.Duration(got.KeepUntil-got.FetchStarted); fresh != want || kept > tile.MaxLifetime {
			t.Errorf("%q is fresh for %v and kept for %v, want %v", lines, fresh, kept, want)
		}
	}
}

func TestABlockIsAlignedAndStopsAtTheLayersLimits(t *testing.T) {
	source := open(t, "layers: {map: {bounds: [-180, 1, -1, 85]}}", Options{Supplied: map[string]Supplied{"map": {Origin: originFunc(nil), BlockSize: 3}}}).Default().Default
	for at, want := range map[tile.Coord]string{
		{}:                 "[0/0/0]",
		{Z: 3, X: 3, Y: 1}: "[3/3/0 3/3/1 3/3/2]",
		{Z: 4, X: 7, Y: 6}: "[4/6/6 4/7/6 4/6/7 4/7/7]",
	} {
		if got := fmt.Sprint(source.Block(at)); got != want {
			t.Errorf("the block of %v is %s, want %s", at, got, want)
		}
	}
}
