package upstream

import (
	"strings"
	"testing"

	"foretile/internal/acceptheader"
	"foretile/tile"
)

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
	if roads.ForAccept(acceptheader.Parse("image/avif,image/webp,*/*")) != roads {
		t.Error("a browser's image formats gave vector tiles another entry")
	}
	if roads.ForAccept(acceptheader.Value(strings.Repeat("a", maxAcceptLength+1))) != nil {
		t.Error("an overlong value was kept")
	}
	if fixed.NoteVary(&tile.Tile{Status: 200, Flags: tile.VariesByAccept}) || fixed.ForAccept(mlt) != fixed {
		t.Error("a client overrode the layer's own Accept")
	}
}
