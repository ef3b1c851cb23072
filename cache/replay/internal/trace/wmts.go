package trace

import (
	"regexp"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// wmtsTile finds the tile that a GetTile asks for.
func wmtsTile(q query.Query) (tile.Coord, reason) {
	column, row := q.Get("tilecol"), q.Get("tilerow")
	c, ok := coordOf(matrixLevel(q.Get("tilematrix")), column, row)
	switch {
	case !q.Is("request", "GetTile"):
		return c, notTile
	case ok:
		return c, accepted
	case !isPosition(column, row):
		return c, notTile
	}
	return c, unknownMatrix(q.Get("tilematrixset"))
}

// matrixLevel takes the level from a WMTS matrix name such as EPSG:900913:5.
func matrixLevel(name string) string { return name[strings.LastIndexByte(name, ':')+1:] }

func isPosition(column, row string) bool {
	_, ok := coordOf("0", column, row)
	return ok
}

// usualSetName matches the words that the names of matrix sets are made of.
var usualSetName = regexp.MustCompile(`(?i)epsg|crs:?84|wgs:?84|mercator|google|quad|grid|utm_?\d\d|^\d{4,5}$|^default\d+mm$`)

// whyNotTilePath says why a path is no tile, given its last two segments and what comes before its last three.
func whyNotTilePath(start, column, row string) reason {
	if !strings.Contains(strings.ToLower(start), "wmts") || !isPosition(column, row) {
		return notTile
	}
	// The matrix set usually comes before the matrix, but a segment of a path may also be a key.
	set := start[strings.LastIndexByte(start, '/')+1:]
	if !usualSetName.MatchString(set) {
		set = ""
	}
	return unknownMatrix(set)
}

func unknownMatrix(set string) reason {
	return unknownGrid + "the WMTS matrix is not named by a level from 0 to 30, in matrix set " + gridName(set)
}
