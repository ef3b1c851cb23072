package e2e

import (
	"bytes"
	"encoding/json"
	"image"
	"image/color"
	"reflect"
	"testing"

	"foretile/test/rig"
)

// With FORETILE_TILESERVER_GL set to that program, this test runs against the real TileServer GL, and checks the stand-in against it.
func TestMapLibreDrawsTheSameMapWithItsOriginStopped(t *testing.T) {
	t.Parallel()
	viewer, standIn := rig.StartStyleViewer(t), rig.StartTileServer(t)
	origin, stop := standIn.URL, standIn.Stop
	if rig.RealTileServer() != "" {
		origin, stop = rig.StartRealTileServer(t)
		assetsExpectAlike(t, standIn.URL, origin)
	}
	direct := viewer.Draw(t, origin+assetsStyle)
	for name, colour := range map[string]color.RGBA{"fills": rig.FillColour, "icons": rig.IconColour, "labels": rig.LabelColour} {
		if count := assetsCountPixels(direct, colour); count < 100 {
			t.Fatalf("the map has only %d pixels of %s", count, name)
		}
	}
	proxies := map[string]*rig.Proxy{
		"the server's root": dropinServe(t, origin, "", "--disk", t.TempDir()),
		"the style's URL":   dropinServe(t, origin+assetsStyle, "", "--disk", t.TempDir()),
	}
	for name, proxy := range proxies {
		if !bytes.Equal(viewer.Draw(t, proxy.URL+assetsStyle).Pix, direct.Pix) {
			t.Errorf("%s: the map differs from the one drawn directly", name)
		}
	}
	stop()
	for name, proxy := range proxies {
		reloadProxy(t, proxy, assetsReloaded) // so that nothing but the tiles is fresh
		proxy.Stop()
		proxy.Start()
		if !bytes.Equal(viewer.Draw(t, proxy.URL+assetsStyle).Pix, direct.Pix) {
			t.Errorf("%s: the map differs with the origin stopped", name)
		}
		for _, path := range assetsOfTheMap {
			dropinExpect(t, proxy, path, "200 STALE")
		}
	}
}

func assetsCountPixels(picture *image.RGBA, c color.RGBA) int {
	return bytes.Count(picture.Pix, []byte{c.R, c.G, c.B, c.A})
}

// assetsExpectAlike compares the stand-in's answers with the real server's. The real one's JSON may have more members.
func assetsExpectAlike(t *testing.T, standIn, actual string) {
	t.Helper()
	more := []string{"/index.json", "/styles.json", "/fonts.json", "/data/world/1/1/0.pbf", "/data/world/3/0/0.pbf", "/styles/plain/sprite@2x.png", "/fonts/None/0-255.pbf"}
	for _, path := range append(more, assetsOfTheMap...) {
		ours, theirs := rig.Get(t, standIn+path), rig.Get(t, actual+path)
		for _, name := range []string{"Content-Type", "Content-Encoding", "Cache-Control", "Access-Control-Allow-Origin"} {
			if ours.Status != theirs.Status || ours.Header.Get(name) != theirs.Header.Get(name) {
				t.Errorf("%s: the stand-in gives %d with %s %q, and the real one %d with %q", path, ours.Status, name, ours.Header.Get(name), theirs.Status, theirs.Header.Get(name))
			}
		}
		var part, whole any
		if json.Unmarshal(theirs.Body, &whole) == nil {
			_ = json.Unmarshal(bytes.ReplaceAll(ours.Body, []byte(standIn), []byte(actual)), &part) // or it stays nil, and differs
			if !assetsJSONHolds(whole, part) {
				t.Errorf("%s: the stand-in gives %s, and the real one %s", path, ours.Body, theirs.Body)
			}
		}
	}
}

func assetsJSONHolds(whole, part any) bool {
	switch part := part.(type) {
	case map[string]any:
		members, _ := whole.(map[string]any)
		for name, value := range part {
			if !assetsJSONHolds(members[name], value) {
				return false
			}
		}
		return true
	case []any:
		items, _ := whole.([]any)
		holds := len(items) == len(part)
		for i := 0; holds && i < len(part); i++ {
			holds = assetsJSONHolds(items[i], part[i])
		}
		return holds
	}
	return reflect.DeepEqual(whole, part)
}
