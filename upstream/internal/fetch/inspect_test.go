package fetch

import (
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestTheBytesOverruleTheLabel(t *testing.T) {
	const (
		layer    = "\x1a\x09\x78\x02\x0a\x05roads"
		features = `{"type":"FeatureCollection","features":[]}`
		vector   = string(tile.Vector)
		geoJSON  = "application/geo+json"
		refused  = ""
	)
	png := string(rig.PNG("a", 0))
	for _, c := range []struct{ body, declared, expected, want string }{
		{png, "image/png", vector, refused},
		{png, "application/x-protobuf", "application/x-protobuf;type=mapbox-vector", refused},
		{png, "image/png", geoJSON, refused},
		{"II*\x00\x08\x00", "application/x-protobuf", vector, refused},
		{png, "image/jpeg", "image/jpeg", "image/png"},
		{png, "image/png; mode=8bit", "image/png", "image/png; mode=8bit"},
		{layer, "image/png", vector, vector},
		{layer + layer, "text/html", vector, vector},
		{layer, "application/json", vector, vector},
		{layer, "text/xml", "", vector},
		{layer, "application/x-protobuf", vector, "application/x-protobuf"},
		{layer, "application/octet-stream", vector, "application/octet-stream"},
		{layer, "image/png", "image/png", refused},
		{layer[:8], "image/png", vector, refused},
		{layer + "<b>Warning</b>", "text/html", vector, refused},
		{"\x1a\x02\x78\x02", "text/html", vector, refused},
		{features, "text/html", geoJSON, geoJSON},
		{`{"success":false}`, "text/html", geoJSON, refused},
	} {
		answer, got := &tile.Tile{Body: []byte(c.body), ContentType: c.declared}, refused
		if inspect(t.Context(), answer, "", c.expected, true, 1<<20) == nil {
			got = answer.ContentType
		}
		if got != c.want {
			t.Errorf("%.20q labelled %s, for %q: got %q, want %q", c.body, c.declared, c.expected, got, c.want)
		}
	}
}

func FuzzSoundVectorTile(f *testing.F) {
	f.Add([]byte("\x1a\x09\x78\x02\x0a\x05roads"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if isWholeVectorTile(body) && (isCutVectorTile(body, false) || isWholeVectorTile(body[:len(body)-1])) {
			t.Fatalf("%q is both sound and cut short", body)
		}
	})
}
