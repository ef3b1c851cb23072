package export

import (
	"testing"

	"foretile/tile"
)

func TestNoOriginURLOrSecretIsLeftInAText(t *testing.T) {
	for text, want := range map[string]string{
		`© <a href="https://www.openstreetmap.org/copyright">OSM</a>`: `© <a href="https://www.openstreetmap.org/copyright">OSM</a>`,
		`<a href='HTTP://GIS.internal:8080/k3y/about'>Us</a>`:         `<a href=''>Us</a>`,
		`<img src="//gis.internal/logo.png">`:                         `<img src="">`,
		`from https://me:pw@example.org/a?b=c&amp;api_key=d today`:    `from https://example.org/a today`,
		`https://example.org/?lang=en`:                                `https://example.org/?lang=en`,
	} {
		if got := scrubURLs(text, "gis.internal:8080"); got != want {
			t.Errorf("%s became %s", text, got)
		}
	}
}

func TestTheChosenBoxIsClippedToTheLayer(t *testing.T) {
	box := func(west, south, east, north float64) tile.Box {
		return tile.Box{West: west, South: south, East: east, North: north}
	}
	pacific := box(170, -20, -170, -10)
	for _, c := range [][3]tile.Box{
		{box(0, 0, 20, 20), box(10, 5, 30, 15), box(10, 5, 20, 15)},
		{tile.World, pacific, pacific},
		{pacific, tile.World, pacific},
		{tile.World, {}, tile.World},
	} {
		if got := clip(c[0], c[1]); got != c[2] {
			t.Errorf("%v in %v is %v", c[0], c[1], got)
		}
	}
}
