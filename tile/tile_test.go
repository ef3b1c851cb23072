package tile

import (
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestCoverOfATilesOwnBoxIsThatTile(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		z := uint8(random.IntN(23))
		c := Coord{random.Uint32N(1 << z), random.Uint32N(1 << z), z}
		box := WebMercator.Extent(c)
		box.West, box.South = WebMercator.Unproject(box.West, box.South)
		box.East, box.North = WebMercator.Unproject(box.East, box.North)
		if got := WebMercator.Cover(box, z); got != (Range{c.X, c.Y, c.X + 1, c.Y + 1, 0}) {
			t.Fatalf("the box of %v covers %+v", c, got)
		}
	}
}

func TestCover(t *testing.T) {
	for name, c := range map[string]struct {
		box   Box
		want  Range
		count uint64
	}{
		"the world":        {World, Range{0, 0, 1024, 1024, 0}, 1 << 20},
		"a point, Berlin":  {Box{13.4, 52.52, 13.4, 52.52}, Range{550, 335, 551, 336, 0}, 1},
		"the antimeridian": {Box{179.5, 0.1, -179.9, 0.2}, Range{1022, 511, 1024, 512, 1}, 3},
		"the pole":         {Box{0, 89, 0.1, 90}, Range{512, 0, 513, 1, 0}, 1},
	} {
		if got := WebMercator.Cover(c.box, 10); got != c.want || got.Count() != c.count {
			t.Errorf("%s covers %+v, %d tiles", name, got, got.Count())
		}
	}
}

func TestWithBodyKeepsEveryOtherField(t *testing.T) {
	original := &Tile{Body: []byte("body")}
	for field, value := range reflect.ValueOf(original).Elem().Fields() {
		switch {
		case value.CanInt(), value.CanUint():
			value.Set(reflect.ValueOf(field.Offset).Convert(field.Type))
		case value.Kind() == reflect.String:
			value.SetString(field.Name)
		case value.Kind() == reflect.Bool:
			value.SetBool(true)
		case field.Name != "Body" && field.Name != "PurgeChecked":
			t.Errorf("%s needs a value here", field.Name)
		}
	}
	if got := original.WithBody(original.Body); !reflect.DeepEqual(got, original) {
		t.Errorf("got %+v, want %+v", got, original)
	}
}
