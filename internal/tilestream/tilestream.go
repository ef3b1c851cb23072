// Package tilestream is the answer of POST /api/export: a plan, the tiles, and an end mark.
//
// Each record is a byte for its kind, the length of its payload in four big-endian bytes, and the
// payload. docs/operate/export.md describes them for other programs.
package tilestream

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"
)

const (
	// MediaType is the Content-Type of a stream.
	MediaType = "application/vnd.foretile.tiles"
	// KeepAlive is the longest time between two records.
	KeepAlive = time.Second

	headSize = 5
	// maxPayload is far above any tile, and keeps a damaged length from taking all memory.
	maxPayload = 1 << 30
)

// The kinds of record.
const (
	planRecord = 'P'
	tileRecord = 'T'
	waitRecord = 'W'
	endRecord  = 'E'
)

// Plan describes an export. It is the first record.
type Plan struct {
	Layer       string `json:"layer"`
	Title       string `json:"title"`
	Attribution string `json:"attribution"`
	// Format is the media type that the layer promises, or "".
	Format string `json:"format"`
	Zoom   string `json:"zoom"`
	// Bounds are west, south, east and north, in degrees. West is the greater across the antimeridian.
	Bounds [4]float64 `json:"bounds"`
	// Encoding is the TileJSON member that says how colours stand for heights.
	Encoding string `json:"encoding,omitempty"`
	// VectorLayers are those that the origin lists.
	VectorLayers []VectorLayer `json:"vector_layers,omitempty"`

	Total      uint64   `json:"total"`
	TotalExact bool     `json:"total_exact"`
	Warnings   []string `json:"warnings"`
}

// VectorLayer is an element of TileJSON's vector_layers.
type VectorLayer struct {
	ID          string            `json:"id"`
	Description string            `json:"description,omitempty"`
	Fields      map[string]string `json:"fields"`
	MinZoom     uint8             `json:"minzoom"`
	MaxZoom     uint8             `json:"maxzoom"`
}

// Tile is one tile of the plan. Its Body is empty if the origin has no such tile, or with NotCached.
type Tile struct {
	Z           uint8
	X, Y        uint32
	Flags       Flags
	ContentType string
	Body        []byte
}

// Flags is a set of facts about a Tile.
type Flags uint8

const (
	// Gzipped says that the body has the content encoding gzip.
	Gzipped Flags = 1 << iota
	// Early marks a tile that is sent with the rest of its block, ahead of its turn. The others are in order of their PMTiles IDs.
	Early
	// Fetched marks a tile that came from the origin, and not from the cache.
	Fetched
	// Stale marks a tile that is past its lifetime. Only an export of cached tiles has any.
	Stale
	// NotCached marks a tile that an export of cached tiles has to do without.
	NotCached
)

// Has reports whether the tile has a flag.
func (t *Tile) Has(flag Flags) bool { return t.Flags&flag != 0 }

// End is the last record. A stream without one has been cut.
type End struct {
	// Tiles counts the tile records.
	Tiles uint64 `json:"tiles"`
	// Error, if there is one, says why tiles are lacking.
	Error    string   `json:"error,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// ArchiveKind returns the format in which a stream is saved under a name: "pmtiles" or "mbtiles", as its suffix says.
func ArchiveKind(name string) (string, error) {
	kind := strings.TrimPrefix(strings.ToLower(filepath.Ext(name)), ".")
	if kind != "pmtiles" && kind != "mbtiles" {
		return "", fmt.Errorf("the name %.200q must end in .pmtiles or .mbtiles, which chooses the format", name)
	}
	return kind, nil
}
