package archive

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"image"
	"image/jpeg"
	"image/png"
	"io"
	"math"
	"strconv"
	"strings"

	"golang.org/x/image/webp"

	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

const (
	// maxMemberBytes bounds each member of the metadata that is repeated in documents. A larger one is left out.
	maxMemberBytes = 1 << 20
	// tilesSampled allows for first tiles that are empty, or the dot that some writers store for an empty one.
	tilesSampled = 4
	smallestTile = 16
)

// A Description is what is known of one version of an archive. It does not change. docs/formats/state.md describes its stored form.
type Description struct {
	// Version differs for any two states of the file, and is the same for one state in every process.
	Version string `json:"version"`
	// Unversioned says that its server gives no ETag or date, so that only a change of its size or start is noticed.
	Unversioned bool `json:"unversioned"`

	Format      tile.Format `json:"format"`    // may be ""
	TileSize    int         `json:"tile_size"` // 0 unless its tiles are images whose size can be read
	MinZoom     uint8       `json:"min_zoom"`
	MaxZoom     uint8       `json:"max_zoom"`
	Bounds      tile.Box    `json:"bounds"`
	Title       string      `json:"title"`
	Attribution string      `json:"attribution"`
	// TileJSON is as in tile.Metadata.
	TileJSON map[string]any `json:"tilejson"`

	// Warnings are flaws that do not keep it from being served.
	Warnings []string `json:"-"`
}

// HasFeatures reports whether the tiles are vector tiles.
func (d *Description) HasFeatures() bool { return d.Format == tile.Vector || d.Format == mlt }

// metadata is the JSON of PMTiles, or the table of MBTiles. Converters carry the habits of each into the other.
type metadata map[string]json.RawMessage

// member returns nil for one that is missing.
func (m metadata) member(name string) (value any) {
	if len(m[name]) <= maxMemberBytes {
		_ = json.Unmarshal(m[name], &value)
	}
	return value
}

func (m metadata) text(name string) string {
	text, _ := m.member(name).(string)
	return strings.TrimSpace(text)
}

// numbers reads a list, or text with commas. It returns nil if any item is not a number.
func (m metadata) numbers(name string) (numbers []float64) {
	for field := range strings.SplitSeq(strings.Trim(cmp.Or(m.text(name), string(m[name])), "[] "), ",") {
		number, err := strconv.ParseFloat(strings.TrimSpace(field), 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) || len(numbers) == 4 {
			return nil
		}
		numbers = append(numbers, number)
	}
	return numbers
}

// describe leaves Bounds zero if the metadata has none.
func (m metadata) describe() *Description {
	d := &Description{Title: m.text("name"), Attribution: m.text("attribution"), Bounds: boxOf(m.numbers("bounds")), TileJSON: map[string]any{}}
	d.Format, _ = tile.FormatOf(cmp.Or(tile.Format(m.text("format")).Extension(), m.text("format")))
	if m.text("format") == "mlt" || m.text("format") == string(mlt) {
		d.Format = mlt
	}
	for _, name := range []string{"description", "version", "encoding", "legend"} {
		if text := m.text(name); text != "" {
			d.TileJSON[name] = text
		}
	}
	if center := m.numbers("center"); len(center) == 3 {
		d.TileJSON["center"] = []any{center[0], center[1], center[2]}
	}
	if layers := m.vectorLayers(); len(layers) > 0 {
		d.TileJSON["vector_layers"] = layers
	}
	return d
}

// vectorLayers also looks in the member json, where MBTiles has them as text.
func (m metadata) vectorLayers() []any {
	var text string
	if m["vector_layers"] == nil && json.Unmarshal(m["json"], &text) == nil {
		m = nil
		_ = json.Unmarshal([]byte(text), &m) // the tiles can be served without it
	}
	layers, _ := m.member("vector_layers").([]any)
	return layers
}

// boxOf returns the zero box unless the edges enclose some of the world.
func boxOf(edges []float64) tile.Box {
	if len(edges) != 4 {
		return tile.Box{}
	}
	within := func(degrees, most float64) float64 { return min(max(degrees, -most), most) }
	box := tile.Box{West: within(edges[0], 180), South: within(edges[1], 90), East: within(edges[2], 180), North: within(edges[3], 90)}
	if box.South >= box.North || box.West == box.East {
		return tile.Box{}
	}
	return box
}

// learnFromTiles settles the format and the tile size from the first tiles. fallback is for a format that nothing shows.
func (v *version) learnFromTiles(ctx context.Context, fallback tile.Format) error {
	var sampled int
	var shown tile.Format
	var readErr error
	err := v.walk(ctx, tilesSampled, func(at tile.Coord) bool {
		var content []byte
		content, readErr = v.sample(ctx, at)
		shown, v.TileSize = cmp.Or(shown, fetch.SniffFormat(content)), sizeOf(content)
		sampled++
		return readErr == nil && sampled < tilesSampled && shown != tile.Vector && v.TileSize == 0
	})
	// One archive may mix kinds of image, so the first tile overrules the stated format only if it is not of that family.
	if v.Format == "" || shown != "" && isImage(shown) != isImage(v.Format) {
		v.Format = cmp.Or(shown, fallback)
	}
	if v.Format == mlt {
		v.TileJSON["encoding"] = "mlt"
	}
	if sampled == 0 {
		v.Warnings = append(v.Warnings, "it holds no tiles")
	}
	return cmp.Or(err, readErr)
}

func isImage(format tile.Format) bool { return strings.HasPrefix(string(format), "image/") }

// sample returns a tile's content, or nil if that is damaged or too large: one bad tile should not close the archive.
func (v *version) sample(ctx context.Context, at tile.Coord) ([]byte, error) {
	body, _, err := v.stored(ctx, at)
	if err != nil && !errors.Is(err, budget.ErrTooLarge) {
		return nil, err
	}
	body, _ = v.forClients(ctx, body)
	if content, err := budget.Gunzip(ctx, body, v.client.MaxTileSize()); err == nil {
		return content, nil
	}
	return body, nil
}

// sizeOf returns the side of a square image, or 0.
func sizeOf(content []byte) int {
	for _, read := range []func(io.Reader) (image.Config, error){png.DecodeConfig, jpeg.DecodeConfig, webp.DecodeConfig} {
		if c, err := read(bytes.NewReader(content)); err == nil && c.Width == c.Height && c.Width >= smallestTile && c.Width <= tile.MaxTileSize {
			return c.Width
		}
	}
	return 0
}
