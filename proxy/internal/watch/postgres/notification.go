package postgres

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"

	"foretile/cache"
	"foretile/tile"
)

const notificationVersion = 1

// notification is what a trigger sends. docs/formats/edits.md describes it.
type notification struct {
	Version    int    `json:"version"`
	Layer      string `json:"layer"`
	Everywhere bool   `json:"everywhere"`
	Boxes      []struct {
		Degrees []float64 `json:"bbox"`
		SRID    int       `json:"srid"`
		Native  []float64 `json:"native_bbox"`
	} `json:"boxes"`
}

func parseNotification(text []byte) (layer string, edits []cache.Edit, err error) {
	var n notification
	switch err := json.Unmarshal(text, &n); {
	case err != nil:
		return "", nil, fmt.Errorf("it is not the JSON that foretile's trigger sends: %w", err)
	case n.Version != notificationVersion:
		return "", nil, fmt.Errorf("its version is %d, and this foretile reads version %d", n.Version, notificationVersion)
	case n.Layer == "":
		return "", nil, errors.New("it names no layer")
	case n.Everywhere:
		return n.Layer, []cache.Edit{{}}, nil
	case n.Boxes == nil:
		return "", nil, errors.New("it has neither boxes nor everywhere")
	}
	for _, box := range n.Boxes {
		degrees, native := boxOf(box.Degrees), boxOf(box.Native)
		isMalformed := box.Degrees != nil && degrees == nil || box.Native != nil && native == nil
		isEmpty := degrees == nil && native == nil
		if isMalformed || isEmpty {
			return "", nil, errors.New("a box is not [west, south, east, north], with the lower numbers first")
		}
		var edit cache.Edit
		if degrees != nil {
			edit.Box = new(withinWorld(*degrees))
		}
		if native != nil && box.SRID > 0 {
			edit.CRS, edit.NativeBox = tile.ParseCRS("EPSG:"+strconv.Itoa(box.SRID)), *native
		}
		edits = append(edits, edit)
	}
	return n.Layer, edits, nil
}

// boxOf returns nil for what is not a box. It cuts sides down to a size at which sums of them stay finite.
func boxOf(sides []float64) *tile.Box {
	if len(sides) != 4 || sides[0] > sides[2] || sides[1] > sides[3] {
		return nil
	}
	const largest = 1e15
	return &tile.Box{West: within(sides[0], largest), South: within(sides[1], largest), East: within(sides[2], largest), North: within(sides[3], largest)}
}

// withinWorld wraps longitudes, as a map server does when it reprojects data that runs from 0 to 360.
func withinWorld(box tile.Box) tile.Box {
	wrapped := tile.Box{West: -180, South: within(box.South, 90), East: 180, North: within(box.North, 90)}
	if box.East-box.West < 360 {
		wrapped.West, wrapped.East = math.Remainder(box.West, 360), math.Remainder(box.East, 360)
	}
	return wrapped
}

func within(value, limit float64) float64 { return min(max(value, -limit), limit) }
