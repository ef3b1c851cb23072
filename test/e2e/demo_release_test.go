package e2e

import (
	"bytes"
	"image"
	"image/png"
	"testing"

	"foretile/test/rig"
)

// The demo serves the tiles that the release stored beside its own, so both must show the same map.
func TestDemoDrawsItsNamesWhereTheReleaseDid(t *testing.T) {
	t.Parallel()
	release, current := rig.Release(t).StartProxy(t, "demo"), rig.StartProxy(t, "demo")
	decode := func(p *rig.Proxy, path string) image.Image {
		picture, err := png.Decode(bytes.NewReader(p.Get(path).Body))
		if err != nil {
			t.Fatal(path, err)
		}
		return picture
	}
	// "United Kingdom" runs from the second into the third, which is in another block.
	for _, path := range []string{"/2/2/1.png", "/5/15/10.png", "/5/16/10.png", "/9/265/181.png"} {
		before, now := decode(release, path), decode(current, path)
		for i := range 256 * 256 {
			_, a, _, _ := before.At(i%256, i/256).RGBA()
			_, b, _, _ := now.At(i%256, i/256).RGBA()
			if max(a, b)-min(a, b) > 0xffff/16 { // more than rounding at the edge of a line
				t.Fatalf("%s differs at %d, %d", path, i%256, i/256)
			}
		}
	}
}
