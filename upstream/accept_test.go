package upstream

import (
	"strings"
	"testing"

	"foretile/tile"
)

func TestOnlyBrowsersAreRespelled(t *testing.T) {
	for header, want := range map[string]Accept{
		" */* ,": "",
		"image/jxl,image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8": browserAVIF,
		"image/webp,image/png,image/svg+xml,image/*;q=0.8,video/*;q=0.8,*/*;q=0.5":   browserWebP,
		"Image/WebP, */*":                      browserWebP,
		"image/png, image/webp, */*":           "image/png,image/webp,*/*",
		"image/avif,*/*":                       "image/avif,*/*",
		"image/webp,image/png;q=0,*/*":         "image/webp,image/png;q=0,*/*",
		"image/webp,*/*;q=0":                   "image/webp,*/*;q=0",
		"A/B ; extensions=Normals, */*;q=0.01": "a/b;extensions=Normals,*/*;q=0.01",
	} {
		if got := ParseAccept(header); got != want {
			t.Errorf("%q gave %q, want %q", header, got, want)
		}
	}
}

func FuzzParseAccept(f *testing.F) {
	f.Add("image/avif, image/webp ,*/* ; q=0.8,,")
	f.Fuzz(func(t *testing.T, header string) {
		once := ParseAccept(header)
		if twice := ParseAccept(string(once)); twice != once {
			t.Fatalf("%q gave %q and then %q", header, once, twice)
		}
	})
}

func TestSourcesForAccept(t *testing.T) {
	layers := open(t, `
layers:
  roads: "http://tiles/{z}/{x}/{y}.pbf"
  fixed: {url: "http://tiles/{z}/{x}/{y}.png", headers: {accept: image/png}}
`, Options{})
	roads, fixed := layers.Layer("roads").Default, layers.Layer("fixed").Default
	// Stored tiles are found by this ID.
	const mlt = "application/vnd.maplibre-tile"
	if got := roads.ForAccept(mlt).ID.String(); got != "56bce2be3804ea49d5fad7232bed3035" {
		t.Errorf("the ID is %s", got)
	}
	if roads.ForAccept(browserAVIF) != roads {
		t.Error("a browser's image formats gave vector tiles another entry")
	}
	if roads.ForAccept(Accept(strings.Repeat("a", maxAcceptLength+1))) != nil {
		t.Error("an overlong value was kept")
	}
	if fixed.NoteVary(&tile.Tile{Status: 200, Flags: tile.VariesByAccept}) || fixed.ForAccept(mlt) != fixed {
		t.Error("a client overrode the layer's own Accept")
	}
}
