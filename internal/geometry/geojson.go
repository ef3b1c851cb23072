// Package geometry reads the polygons, lines and points that choose an area, from GeoJSON or an Osmosis .poly file.
package geometry

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"foretile/internal/textfile"
)

const (
	maxPositions = 500_000
	// A position has up to four numbers, and so four commas. It needs fewer opening brackets than that.
	maxSeparators = 4 * maxPositions
	maxNesting    = 8
	// overshoot allows for exports whose edge of the world is at 180.00000000000006.
	overshoot = 1e-6
)

var errTooManyPositions = fmt.Errorf("there are more than %d positions; simplify the shapes", maxPositions)

// lonLatCRS matches the old crs member's names for longitude and latitude in degrees.
var lonLatCRS = regexp.MustCompile(`(?i)(CRS:?84|\D(4326|4258|4269))$`)

// Point is a position in degrees.
type Point struct{ Lon, Lat float64 }

// Shape is one GeoJSON polygon, line or point.
type Shape struct {
	// Paths are a polygon's closed rings. A line has one path, and a point one path of one position.
	Paths   [][]Point
	Polygon bool
}

// rawText is json.RawMessage without the copy. It is only for json.Unmarshal, which leaves its input as it is.
type rawText []byte

func (t *rawText) UnmarshalJSON(text []byte) error {
	*t = text
	return nil
}

type geoObject struct {
	Type        string     `json:"type"`
	Coordinates rawText    `json:"coordinates"`
	Geometry    *geoObject `json:"geometry"`
	// Members are decoded one at a time, since a file can hold millions and the first may be wrong.
	Geometries rawText `json:"geometries"`
	Features   rawText `json:"features"`
	CRS        struct {
		Properties struct{ Name string }
	} `json:"crs"`
}

// ReadFile checks a file and returns its geometry as one GeoJSON object, without properties. The file may
// hold one GeoJSON object or, as GeoJSONSeq does, several. It may also be an Osmosis .poly file.
func ReadFile(file []byte) (json.RawMessage, error) {
	shapes, err := readShapes(file)
	if err != nil {
		return nil, err
	}
	geometries := make([]any, len(shapes))
	for i, s := range shapes {
		geometries[i] = s.geometry()
	}
	return json.Marshal(map[string]any{"type": "GeometryCollection", "geometries": geometries})
}

func readShapes(file []byte) ([]Shape, error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, nameFormat(file, err)
	}
	shapes, err := ParseGeoJSON(bytes.ReplaceAll(text, []byte{0x1e}, []byte{' '}))
	switch {
	case err == nil:
		return shapes, nil
	case polyEnd.Match(text):
		return parsePoly(text)
	}
	return nil, nameFormat(file, err)
}

func (s Shape) geometry() map[string]any {
	paths := make([][][2]float64, len(s.Paths))
	for i, path := range s.Paths {
		for _, p := range path {
			paths[i] = append(paths[i], [2]float64{p.Lon, p.Lat})
		}
	}
	if s.Polygon {
		return map[string]any{"type": "Polygon", "coordinates": paths}
	}
	return map[string]any{"type": "LineString", "coordinates": paths[0]}
}

type geoReader struct {
	shapes    []Shape
	positions int
}

// ParseGeoJSON returns the shapes in UTF-8 GeoJSON, such as Selector.GeoJSON. There is at least one.
func ParseGeoJSON(text []byte) ([]Shape, error) {
	var reader geoReader
	var object geoObject
	// Most files are one object, which a decoder would copy whole.
	err := json.Unmarshal(text, &object)
	switch _, isNotOne := errors.AsType[*json.SyntaxError](err); {
	case isNotOne:
		err = reader.addSequence(text)
	case err != nil:
		err = describeJSONError(text, err)
	default:
		err = reader.add(&object, 0)
	}
	if err != nil {
		return nil, err
	}
	if len(reader.shapes) == 0 {
		return nil, errors.New("the GeoJSON holds no geometry")
	}
	return reader.shapes, nil
}

func (r *geoReader) addSequence(text []byte) error {
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		var object json.RawMessage
		err := decoder.Decode(&object)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return describeJSONError(text, err)
		}
		if err := r.addText(object, 0); err != nil {
			return err
		}
	}
}

func (r *geoReader) addText(text []byte, depth int) error {
	var object geoObject
	if err := json.Unmarshal(text, &object); err != nil {
		return describeJSONError(text, err)
	}
	return r.add(&object, depth)
}

func describeJSONError(text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + bytes.Count(text[:min(int(syntax.Offset), len(text))], []byte{'\n'})
		return fmt.Errorf("not valid JSON, at line %d: %w", line, err)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return fmt.Errorf("not GeoJSON: found a JSON %s where an object belongs", wrong.Value)
		}
		return fmt.Errorf("not GeoJSON: the member %s cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	return errors.New("not valid JSON: it ends too soon")
}

func (r *geoReader) add(object *geoObject, depth int) error {
	if depth > maxNesting {
		return fmt.Errorf("collections are nested more than %d deep", maxNesting)
	}
	if name := object.CRS.Properties.Name; name != "" && !lonLatCRS.MatchString(name) {
		return fmt.Errorf("the crs is %.60q, not longitude and latitude; convert it with ogr2ogr -t_srs EPSG:4326", name)
	}
	switch strings.ToLower(object.Type) {
	case "featurecollection":
		return r.addAll("features", "feature", object.Features, depth)
	case "geometrycollection":
		return r.addAll("geometries", "geometry", object.Geometries, depth)
	case "feature":
		if object.Geometry == nil {
			return nil
		}
		return r.add(object.Geometry, depth+1)
	case "point":
		return addCoordinates(object, r.addPoint)
	case "multipoint":
		return addCoordinates(object, each(r.addPoint))
	case "linestring":
		return addCoordinates(object, r.addLine)
	case "multilinestring":
		return addCoordinates(object, each(r.addLine))
	case "polygon":
		return addCoordinates(object, r.addPolygon)
	case "multipolygon":
		return addCoordinates(object, each(r.addPolygon))
	case "":
		return errors.New("not GeoJSON: an object has no type")
	}
	return fmt.Errorf("%.40q is not a GeoJSON type", object.Type)
}

func (r *geoReader) addAll(name, kind string, members rawText, depth int) error {
	if len(members) == 0 || string(members) == "null" {
		return nil
	}
	if members[0] != '[' {
		return fmt.Errorf("not GeoJSON: the member %s has to be an array", name)
	}
	decoder := json.NewDecoder(bytes.NewReader(members))
	_, _ = decoder.Token() // the bracket
	for i := 1; decoder.More(); i++ {
		var member json.RawMessage
		_ = decoder.Decode(&member) // the array has been found valid
		if err := r.addText(member, depth+1); err != nil {
			return fmt.Errorf("%s %d: %w", kind, i, err)
		}
	}
	return nil
}

func addCoordinates[T any](object *geoObject, add func(T) error) error {
	// Counted first, since two bytes of text can take 24 once decoded.
	if max(bytes.Count(object.Coordinates, []byte(",")), bytes.Count(object.Coordinates, []byte("["))) > maxSeparators {
		return errTooManyPositions
	}
	var coordinates T
	// Go would read a null as 0.
	if bytes.Contains(object.Coordinates, []byte("null")) || json.Unmarshal(object.Coordinates, &coordinates) != nil {
		return fmt.Errorf("the coordinates are not those of a %s: check their nesting, and that all are numbers", object.Type)
	}
	return add(coordinates)
}

func each[T any](add func(T) error) func([]T) error {
	return func(parts []T) error {
		for _, part := range parts {
			if err := add(part); err != nil {
				return err
			}
		}
		return nil
	}
}
