package fetch

import (
	"bytes"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"net/url"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestOnlyWholeImagesPass(t *testing.T) {
	picture := image.NewGray(image.Rect(0, 0, 64, 64))
	var encoded [3]bytes.Buffer
	_, _, _ = png.Encode(&encoded[0], picture), jpeg.Encode(&encoded[1], picture, nil), gif.Encode(&encoded[2], picture, nil)
	for i, format := range []string{"image/png", "image/jpeg", "image/gif"} {
		whole := encoded[i].Bytes()
		answer := &tile.Tile{Body: whole, ContentType: "application/octet-stream"}
		if failure := inspect(t.Context(), answer, "", "", true, 1<<20); failure != nil || answer.ContentType != format {
			t.Errorf("a whole %s gave %v and the type %s", format, failure, answer.ContentType)
		}
		for _, length := range []int{0, 5, 40, len(whole) / 2, len(whole) - 1} {
			if inspect(t.Context(), &tile.Tile{Body: whole[:length], ContentType: format}, "", format, true, 1<<20) == nil {
				t.Errorf("%d of the %d bytes of an %s passed", length, len(whole), format)
			}
		}
	}
}

func TestOtherBodiesAreToldFromErrors(t *testing.T) {
	const layer = "\x1a\x07\x0a\x05roads"
	for _, c := range []struct {
		body, declared, expected string
		framed, isTile           bool
	}{
		{layer, "application/x-protobuf", string(tile.Vector), false, true},
		{layer[:6], "application/x-protobuf", string(tile.Vector), false, false},
		{layer[:6], "application/x-protobuf", string(tile.Vector), true, false},
		{layer + layer[:1], "application/x-protobuf", string(tile.Vector), true, false},
		{layer + layer[:2], "application/x-protobuf", string(tile.Vector), true, false},
		{"\x1a\x07\x0a\x05error", "application/x-protobuf", string(tile.Vector), true, true},
		{"\x1a\x45\xdf\xa3", "video/webm", "", true, true},
		{"Internal error: no database", "application/x-protobuf", string(tile.Vector), true, false},
		{"\nWarning: out of memory in tile.php\n" + layer, "application/x-protobuf", string(tile.Vector), true, false},
		{"Traceback (most recent call last):", "application/octet-stream", "", true, false},
		{"\n\x20a name of just thirty-two bytes.", "application/x-protobuf", "", true, true},
		{"", "application/x-protobuf", string(tile.Vector), true, true},
		{"\xef\xbb\xbf <ows:ExceptionReport/>", "application/x-protobuf", string(tile.Vector), true, false},
		{`{"message": "no"}`, "application/json", string(tile.Vector), true, false},
		{"Service Unavailable", "text/plain", string(tile.Vector), true, false},
		{`{"type": "FeatureCollection"}`, "application/json", "application/geo+json", true, true},
		{`{"type": "FeatureColl`, "application/json", "application/geo+json", true, false},
		{`<?xml version="1.0"?><svg xmlns="x"/>`, "image/svg+xml", "image/svg+xml", true, true},
		{"II*\x00\x08\x00", "image/tiff", "", true, true},
		{"\xff\xfe<\x00e\x00", "", "", true, false},
	} {
		if failure := inspect(t.Context(), &tile.Tile{Body: []byte(c.body), ContentType: c.declared}, "", c.expected, c.framed, 1<<20); (failure == nil) != c.isTile {
			t.Errorf("%+v gave %v", c, failure)
		}
	}
}

func FuzzInspect(f *testing.F) {
	f.Add(rig.PNG("seed", 0), "image/png", "")
	f.Add([]byte("\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff\x03\x00\x00\x00\x00\x00\x00\x00\x00\x00"), "application/x-protobuf", "gzip")
	f.Add([]byte("RIFF\xff\xff\xff\xffWEBP"), "", "")
	f.Fuzz(func(t *testing.T, body []byte, contentType, encoding string) {
		answer := &tile.Tile{Body: body, ContentType: contentType}
		if inspect(t.Context(), answer, encoding, "", false, 1<<16) != nil {
			return
		}
		if _, failure := inflate(t.Context(), answer.Body, 1<<16); answer.Gzipped && failure != nil || answer.ContentType == "" {
			t.Fatalf("%+v passed, and could not be served", answer)
		}
	})
}

func TestNoSecretFollowsARedirectToAnotherHost(t *testing.T) {
	for _, name := range []string{"key", "session", "cred", "X-Amz-Credential", "appid", "app_id", "app_code"} {
		ours := "layer=roads&" + name + "=s3cr%2Ft"
		if got := withoutSecrets(ours+"&next="+url.QueryEscape("/tile?"+ours), ours); got != "layer=roads" {
			t.Errorf("with %s, the other host is sent %s", name, got)
		}
	}
	if signed := "quadkey=12&&sig=theirs&"; withoutSecrets(signed, "quadkey=12&sig=ours") != signed {
		t.Error("a query with none of our secrets was changed")
	}
}
