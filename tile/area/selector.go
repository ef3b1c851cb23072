// Package area has the parts of a purge, seed or export request that choose tiles, and
// reads them from flags, files and JSON. It does no I/O.
package area

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"foretile/internal/geometry"
	"foretile/tile"
)

// Selector is the part of a purge or seed request that chooses tiles. It chooses the
// union of BBox, GeoJSON and Tiles, or everywhere if all are nil, at the levels of Zoom.
type Selector struct {
	Layer   string          `json:"layer"`
	BBox    *BBox           `json:"bbox,omitempty"`
	GeoJSON json.RawMessage `json:"geojson,omitempty"`
	Tiles   TileList        `json:"tiles,omitzero"`
	Zoom    *Zoom           `json:"zoom,omitempty"`
}

// ReadGeoJSON checks a file and returns its geometry, without properties, for Selector.GeoJSON. The file
// may hold one GeoJSON object or, as GeoJSONSeq does, several. It may also be an Osmosis .poly file.
func ReadGeoJSON(file []byte) (json.RawMessage, error) { return geometry.ReadFile(file) }

// BBox is a box in degrees. In JSON it is [W, S, E, N].
type BBox tile.Box

// ParseBBox reads W,S,E,N and checks it.
func ParseBBox(text string) (*BBox, error) {
	box, err := parseBox(text, "bbox", "13.3,52.4,13.5,52.6", [...]float64{180, 90})
	return (*BBox)(box), err
}

// parseBox reads four numbers, whose sizes are limited across and up.
func parseBox(text, what, example string, limits [2]float64) (*tile.Box, error) {
	fields := strings.SplitN(strings.Trim(text, "[] \t\r\n"), ",", 5)
	if len(fields) != 4 {
		return nil, fmt.Errorf("a %s is four numbers, west,south,east,north, such as %s", what, example)
	}
	var sides [4]float64
	for i, name := range [...]string{"west", "south", "east", "north"} {
		field := strings.TrimSpace(fields[i])
		value, err := strconv.ParseFloat(field, 64)
		if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
			return nil, fmt.Errorf("the %s's %s, %.40q, is not a number", what, name, field)
		}
		if limit := limits[i%2]; math.Abs(value) > limit {
			return nil, fmt.Errorf("the %s's %s, %.40s, is out of range: it must be degrees from -%v to %v", what, name, field, limit, limit)
		}
		sides[i] = value
	}
	if sides[1] > sides[3] {
		return nil, fmt.Errorf("the %s's south, %v, is greater than its north, %v; the order is west,south,east,north", what, sides[1], sides[3])
	}
	return &tile.Box{West: sides[0], South: sides[1], East: sides[2], North: sides[3]}, nil
}

// MarshalJSON implements json.Marshaler.
func (b BBox) MarshalJSON() ([]byte, error) {
	return json.Marshal([...]float64{b.West, b.South, b.East, b.North})
}

// UnmarshalJSON implements json.Unmarshaler.
func (b *BBox) UnmarshalJSON(data []byte) error {
	box, err := ParseBBox(strings.Trim(string(data), `"`))
	if err == nil {
		*b = *box
	}
	return err
}

// NativeBBox is a box in the units of a grid, easting first. In JSON it is [W, S, E, N].
type NativeBBox tile.Box

// ParseNativeBBox reads W,S,E,N and checks it.
func ParseNativeBBox(text string) (*NativeBBox, error) {
	box, err := parseBox(text, "native bbox", "2600000,1199000,2601000,1200000", [...]float64{math.MaxFloat64, math.MaxFloat64})
	if err == nil && box.West > box.East {
		return nil, fmt.Errorf("the native bbox's west, %v, is greater than its east, %v; the order is west,south,east,north", box.West, box.East)
	}
	return (*NativeBBox)(box), err
}

// MarshalJSON implements json.Marshaler.
func (b NativeBBox) MarshalJSON() ([]byte, error) { return BBox(b).MarshalJSON() }

// UnmarshalJSON implements json.Unmarshaler.
func (b *NativeBBox) UnmarshalJSON(data []byte) error {
	box, err := ParseNativeBBox(strings.Trim(string(data), `"`))
	if err == nil {
		*b = *box
	}
	return err
}

// Zoom is an inclusive span of levels. In JSON it is "3-9", "5" or 5.
type Zoom struct{ Min, Max uint8 }

// ParseZoom reads a span such as 3-9, or one level.
func ParseZoom(text string) (*Zoom, error) {
	from, to, isSpan := strings.Cut(text, "-")
	if !isSpan {
		to = from
	}
	low, errLow := strconv.ParseUint(strings.TrimSpace(from), 10, 64)
	high, errHigh := strconv.ParseUint(strings.TrimSpace(to), 10, 64)
	switch {
	case errLow != nil || errHigh != nil:
		return nil, fmt.Errorf("the zoom %.40q is neither a level, such as 5, nor a span, such as 3-9", text)
	case low > high:
		return nil, fmt.Errorf("the zoom %.40q runs backwards: write %d-%d", text, high, low)
	case high > tile.MaxZoom:
		return nil, fmt.Errorf("the zoom %.40q is out of range: the deepest level is %d", text, tile.MaxZoom)
	}
	return &Zoom{uint8(low), uint8(high)}, nil
}

// Holds reports whether level z is in the span.
func (s Zoom) Holds(z uint8) bool { return z >= s.Min && z <= s.Max }

// String returns the span as ParseZoom reads it.
func (s Zoom) String() string {
	if s.Min == s.Max {
		return strconv.Itoa(int(s.Min))
	}
	return fmt.Sprintf("%d-%d", s.Min, s.Max)
}

// MarshalJSON implements json.Marshaler.
func (s Zoom) MarshalJSON() ([]byte, error) { return json.Marshal(s.String()) }

// UnmarshalJSON implements json.Unmarshaler.
func (s *Zoom) UnmarshalJSON(data []byte) error {
	span, err := ParseZoom(strings.Trim(string(data), `"`))
	if err == nil {
		*s = *span
	}
	return err
}
