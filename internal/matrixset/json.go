package matrixset

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"foretile/tile"
)

// matrixSetJSON is what matters of an OGC TileMatrixSet 2.0 document.
type matrixSetJSON struct {
	ID           string
	CRS          any // a URI, or an object that holds one
	OrderedAxes  []string
	TileMatrices []matrixJSON
}

type matrixJSON struct {
	ID                         any // the standard says text, but numbers are written too
	CellSize, ScaleDenominator float64
	CornerOfOrigin             string
	PointOfOrigin              []float64
	TileWidth, TileHeight      float64
	MatrixWidth, MatrixHeight  float64
	VariableMatrixWidths       []json.RawMessage
}

// ParseJSON reads an OGC TileMatrixSet 2.0 document in JSON. Its coarsest matrix is level 0,
// whatever its id, unless the matrices are those of a well-known grid.
func ParseJSON(data []byte) (Set, error) {
	var document matrixSetJSON
	if err := json.Unmarshal(data, &document); err != nil {
		return Set{}, explainJSON(data, err)
	}
	if len(document.TileMatrices) == 0 {
		return Set{}, errors.New("it has no tileMatrices: give one TileMatrixSet of version 2.0, as an OGC API has at /tileMatrixSets/NAME")
	}
	system, err := readCRS(document.crsName())
	if err != nil {
		return Set{}, errors.New(`its crs must be a code or URI, as in "crs": "http://www.opengis.net/def/crs/EPSG/0/25832"`)
	}
	axes := axesOf(system)
	grid := &tile.Grid{Name: strings.TrimSpace(document.ID), CRS: system, TileSize: int(min(document.TileMatrices[0].TileWidth, tile.MaxTileSize))}
	setAxes(grid, axes)
	axes.NorthFirst = document.northFirst(axes)
	matrices := document.TileMatrices
	slices.SortStableFunc(matrices, func(a, b matrixJSON) int { return cmp.Compare(b.resolution(axes), a.resolution(axes)) })
	set := Set{grid, Numbering{BottomUp: matrices[0].isBottomUp()}}
	for _, m := range matrices {
		if err := set.addMatrix(m, axes); err != nil {
			return Set{}, fmt.Errorf("the matrix with the id %.32q %w", m.id(), err)
		}
	}
	set = set.standardized()
	if isMisnamed(set.Grid) || !pathPart.MatchString(set.Grid.Name) {
		set.Grid.Name = gridName(system)
	}
	return set, nil
}

func explainJSON(data []byte, err error) error {
	lineAt := func(offset int64) int { return 1 + bytes.Count(data[:min(int(offset), len(data))], []byte("\n")) }
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("<")) {
		return errors.New("it is XML or HTML: give the JSON form, which an OGC API sends for ?f=json")
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d has a JSON %.6s where OGC TileMatrixSet 2.0 has another kind of value: write numbers without quotes", lineAt(wrong.Offset), wrong.Value)
	}
	if wrong, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("it is not valid JSON on line %d: check the commas, quotes and brackets, and remove any comments", lineAt(max(wrong.Offset-1, 0)))
	}
	return err
}

func (d *matrixSetJSON) crsName() string {
	name, _ := d.CRS.(string)
	if object, ok := d.CRS.(map[string]any); ok {
		name, _ = object["uri"].(string)
	}
	return name
}

// northFirst is the order of the document's numbers. X says nothing of it in a projected system: in Poland's, X is north.
func (d *matrixSetJSON) northFirst(system tile.Axes) bool {
	var first string
	if len(d.OrderedAxes) > 0 {
		first = strings.ToLower(d.OrderedAxes[0])
	}
	switch first {
	case "lat", "latitude", "n", "north", "northing", "y":
		return true
	case "lon", "long", "longitude", "e", "east", "easting":
		return false
	case "x":
		return system.NorthFirst && !inDegrees(system)
	}
	return system.NorthFirst && !tile.IsCRS84(d.crsName())
}

func (m *matrixJSON) id() string {
	switch id := m.ID.(type) {
	case string:
		return id
	case float64:
		return fmt.Sprint(id)
	}
	return ""
}

func (m *matrixJSON) isBottomUp() bool { return strings.EqualFold(m.CornerOfOrigin, "bottomLeft") }

// resolution prefers cellSize, since scales are often worked out for another size of pixel. Where
// the two agree, the scale has more digits: the register's own cell sizes are cut to ten decimals.
func (m *matrixJSON) resolution(axes tile.Axes) float64 {
	byScale := m.ScaleDenominator * tile.MetresPerPixel / axes.MetresPerUnit
	difference := math.Abs(byScale - m.CellSize)
	isCutShort := difference > 1e-9*byScale && difference < min(1e-9, byScale/100)
	if m.CellSize == 0 || isCutShort {
		return byScale
	}
	return m.CellSize
}

// addMatrix takes axes in the document's order. Its error follows the matrix's name.
func (s *Set) addMatrix(m matrixJSON, axes tile.Axes) error {
	isCount := func(number float64) bool { return number >= 1 && number == math.Trunc(number) }
	switch id := m.id(); {
	case strings.Trim(id, ".") == "" || len(id) > 128 || slices.Contains(s.IDs, id):
		return errors.New("needs an id of its own, of up to 128 bytes")
	case len(m.VariableMatrixWidths) > 0:
		return errors.New("has variableMatrixWidths, which foretile cannot serve: use a set whose rows are all alike")
	case !isCount(m.TileWidth) || m.TileWidth != float64(s.Grid.TileSize) || m.TileHeight != m.TileWidth:
		return fmt.Errorf("needs a tileWidth and a tileHeight that are equal, the same in every matrix, and from 1 to %d", tile.MaxTileSize)
	case !isCount(m.MatrixWidth) || !isCount(m.MatrixHeight):
		return errors.New("needs a matrixWidth and a matrixHeight that are whole numbers from 1 up")
	case m.isBottomUp() != s.BottomUp || !s.BottomUp && !strings.EqualFold(cmp.Or(m.CornerOfOrigin, "topLeft"), "topLeft"):
		return errors.New("needs a cornerOfOrigin that is topLeft or bottomLeft, and the same in every matrix")
	case len(m.PointOfOrigin) != 2:
		return errors.New("needs a pointOfOrigin of two numbers")
	case !(m.resolution(axes) > 0):
		return errors.New("needs a cellSize or a scaleDenominator above 0")
	}
	x, y := m.PointOfOrigin[0], m.PointOfOrigin[1]
	if axes.NorthFirst {
		x, y = y, x
	}
	span := m.resolution(axes) * m.TileWidth
	if err := addLevel(s.Grid, span, m.MatrixWidth, m.MatrixHeight, tile.Box{West: x, South: y, North: y}, s.BottomUp); err != nil {
		return err
	}
	s.IDs = append(s.IDs, m.id())
	return checkPlace(s.Grid.Levels[len(s.Grid.Levels)-1], axes)
}

// checkPlace catches a matrix whose axes are swapped, or whose numbers are in other units than its system's.
func checkPlace(l tile.Level, axes tile.Axes) error {
	width, height := l.SpanX*float64(l.Cols), l.SpanY*float64(l.Rows)
	const arcGISCorner = 400 // where it starts grids in degrees
	switch reach := max(math.Abs(l.Left), math.Abs(l.Top)); {
	case !inDegrees(axes) && max(reach, width-l.SpanX, height-l.SpanY) > maxMetres:
		return errors.New("is larger than the world: check its pointOfOrigin and cellSize")
	case !inDegrees(axes) && max(reach, width, height) <= arcGISCorner:
		return errors.New("looks as if it were in degrees: check the crs")
	case !inDegrees(axes):
		return nil
	case math.Abs(l.Left) > arcGISCorner || l.SpanX > 256*360:
		return errors.New("looks as if it were in metres, but its system is in degrees: check the crs")
	case l.Top <= -90 || l.Top-height >= 90:
		return errors.New("lies beyond a pole: write pointOfOrigin in the order of orderedAxes, or else of the crs, which is latitude first for EPSG:4326")
	}
	return nil
}
