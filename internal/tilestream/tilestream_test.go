package tilestream

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
)

var sampleTiles = []Tile{
	{Z: 0, ContentType: "image/png", Body: []byte("a body"), Flags: Fetched},
	{Z: 31, X: 1<<31 - 1, Y: 5, Body: []byte{}, Flags: NotCached | Early},
}

func sampleStream(failure error) []byte {
	var stream bytes.Buffer
	w := NewWriter(&stream)
	_ = w.Plan(Plan{Layer: "streets"})
	for i := range sampleTiles {
		_, _ = w.Tile(&sampleTiles[i]), w.Wait()
	}
	_ = w.End(failure, nil)
	return stream.Bytes()
}

// readAll returns io.EOF for a stream that is whole.
func readAll(stream []byte) (tiles []Tile, err error) {
	r, err := NewReader(bytes.NewReader(stream))
	for err == nil {
		var t *Tile
		if t, err = r.Next(); t != nil {
			tiles = append(tiles, *t)
			tiles[len(tiles)-1].Body = bytes.Clone(t.Body)
		}
	}
	return tiles, err
}

func TestAStreamIsReadAsItWasWritten(t *testing.T) {
	if tiles, err := readAll(sampleStream(nil)); !errors.Is(err, io.EOF) || !reflect.DeepEqual(tiles, sampleTiles) {
		t.Errorf("got %+v, %v", tiles, err)
	}
	if _, err := readAll(sampleStream(errors.New("no origin"))); err.Error() != "no origin" {
		t.Errorf("a failed stream ended with %v", err)
	}
}

func TestAStreamThatIsCutAnywhereIsAnError(t *testing.T) {
	whole := sampleStream(nil)
	for length := range whole {
		if _, err := readAll(whole[:length]); !errors.Is(err, ErrCut) || errors.Is(err, io.EOF) {
			t.Errorf("%d of %d bytes gave %v", length, len(whole), err)
		}
	}
}

func TestAStreamThatLacksATileIsAnError(t *testing.T) {
	stream := strings.Replace(string(sampleStream(nil)), `"tiles":2`, `"tiles":3`, 1)
	if _, err := readAll([]byte(stream)); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(sampleStream(nil))
	f.Fuzz(func(t *testing.T, stream []byte) {
		tiles, _ := readAll(stream)
		for _, tile := range tiles {
			if tile.Z > maxZoom || uint64(max(tile.X, tile.Y)) >= 1<<tile.Z {
				t.Errorf("there is no tile %d/%d/%d", tile.Z, tile.X, tile.Y)
			}
		}
	})
}
