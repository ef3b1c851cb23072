package demo

import (
	"bytes"
	"compress/gzip"
	_ "embed"
	"encoding/json"
	"math"

	"github.com/paulmach/orb"

	"foretile/tile"
)

// atlasFile is made, and its format described, by generate.go.
//
//go:embed atlas.json.gz
var atlasFile []byte

// atlas holds the map in world units: x from 0 in the west to 1, y from 0 in the north to 1.
type atlas struct {
	land, lakes, rivers, borders []shape
	lettering                    *lettering
}

// shape is a line or a closed ring.
type shape struct {
	points orb.LineString
	bound  orb.Bound
}

type country struct {
	Name           string
	Lon, Lat, Area float64
}

func loadAtlas() (*atlas, error) {
	unzipped, err := gzip.NewReader(bytes.NewReader(atlasFile))
	if err != nil {
		return nil, err
	}
	var file struct {
		Land, Lakes, Rivers, Borders [][]int
		Countries                    []country
	}
	if err := json.NewDecoder(unzipped).Decode(&file); err != nil {
		return nil, err
	}
	names, err := newLettering(file.Countries)
	return &atlas{shapes(file.Land), shapes(file.Lakes), shapes(file.Rivers), shapes(file.Borders), names}, err
}

func shapes(paths [][]int) []shape {
	all := make([]shape, len(paths))
	for i, path := range paths {
		var points orb.LineString
		var lon, lat int
		for ; len(path) >= 2; path = path[2:] {
			lon, lat = lon+path[0], lat+path[1]
			points = append(points, project(float64(lon)/100, float64(lat)/100))
		}
		all[i] = shape{points, points.Bound()}
	}
	return all
}

// project turns degrees into world units. The poles lie a little off the map,
// so that no coast is drawn along its edge.
func project(lon, lat float64) orb.Point {
	lat = min(max(lat, -87), 87)
	return orb.Point{lon/360 + 0.5, 0.5 - math.Asinh(math.Tan(lat*math.Pi/180))/(2*math.Pi)}
}

func unproject(p orb.Point) (lon, lat float64) {
	return tile.WebMercator.Unproject((2*p[0]-1)*tile.HalfWorld, (1-2*p[1])*tile.HalfWorld)
}
