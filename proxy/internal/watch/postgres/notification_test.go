package postgres

import (
	"math"
	"reflect"
	"testing"

	"foretile/cache"
	"foretile/tile"
)

const head = `{"version":1,"layer":"map",`

func sides(west, south, east, north float64) *tile.Box {
	return &tile.Box{West: west, South: south, East: east, North: north}
}

var wellFormed = map[string][]cache.Edit{
	`"everywhere":true}`: {{}},
	`"boxes":[]}`:        nil,
	`"boxes":[{"bbox":[1,2,3,4]},{"bbox":[-180,-90,180,90]}],"later":1}`: {{Box: sides(1, 2, 3, 4)}, {Box: &tile.World}},
	`"boxes":[{"bbox":[170,80,190,95]}]}`:                                {{Box: sides(170, 80, -170, 90)}},
	`"boxes":[{"bbox":[350,0,355,1]}]}`:                                  {{Box: sides(-10, 0, -5, 1)}},
	`"boxes":[{"bbox":[10,0,1e308,1]}]}`:                                 {{Box: sides(-180, 0, 180, 1)}},
	`"boxes":[{"bbox":[1,2,3,4],"srid":2056,"native_bbox":[5,6,7,8]}]}`:  {{Box: sides(1, 2, 3, 4), CRS: "EPSG:2056", NativeBox: *sides(5, 6, 7, 8)}},
	`"boxes":[{"bbox":null,"srid":900913,"native_bbox":[5,6,7,8]}]}`:     {{CRS: tile.Mercator, NativeBox: *sides(5, 6, 7, 8)}},
	`"boxes":[{"bbox":null,"srid":0,"native_bbox":[5,6,7,8]}]}`:          {{}},
}

var malformed = []string{
	"", "junk", "null", "[]", `{"layer":"map","everywhere":true}`, `{"version":2,"layer":"map","everywhere":true}`, `{"version":1,"everywhere":true}`,
	head + `"bbox":[1,2,3,4]}`, head + `"boxes":[{}]}`, head + `"boxes":[{"bbox":[1,2,3]}]}`, head + `"boxes":[{"bbox":[1,4,3,2]}]}`,
	head + `"boxes":[{"bbox":[1,2,1e999,4]}]}`, head + `"boxes":[{"bbox":[1,2,3,4],"native_bbox":[]}]}`, head + `"everywhere":true} and more`,
}

func TestParseNotification(t *testing.T) {
	for rest, want := range wellFormed {
		if layer, edits, err := parseNotification([]byte(head + rest)); err != nil || layer != "map" || !reflect.DeepEqual(edits, want) {
			t.Errorf("%s gave %q, %+v, %v", rest, layer, edits, err)
		}
	}
	for _, text := range malformed {
		if _, edits, err := parseNotification([]byte(text)); err == nil {
			t.Errorf("%s gave %+v", text, edits)
		}
	}
}

// Whatever is accepted must be what cache.Edit asks for.
func FuzzParseNotification(f *testing.F) {
	for rest := range wellFormed {
		f.Add(head + rest)
	}
	for _, text := range malformed {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, edits, _ := parseNotification([]byte(text))
		for _, edit := range edits {
			if b := edit.Box; b != nil && !(math.Abs(b.West) <= 180 && math.Abs(b.East) <= 180 && -90 <= b.South && b.South <= b.North && b.North <= 90) {
				t.Errorf("%+v is not in the world", *b)
			}
			if b := edit.NativeBox; !(b.West <= b.East && b.South <= b.North) || math.IsInf(b.East-b.West+b.North-b.South, 0) {
				t.Errorf("%+v is not a box", b)
			}
		}
	})
}
