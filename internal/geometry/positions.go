package geometry

import (
	"errors"
	"fmt"
	"math"
)

func (r *geoReader) addPoint(position []float64) error { return r.addLine([][]float64{position}) }

func (r *geoReader) addLine(positions [][]float64) error {
	path, err := r.path(positions)
	if len(path) > 0 {
		r.shapes = append(r.shapes, Shape{Paths: [][]Point{path}})
	}
	return err
}

func (r *geoReader) addPolygon(rings [][][]float64) error {
	polygon := Shape{Polygon: true}
	for _, positions := range rings {
		ring, err := r.ring(positions)
		if err != nil {
			return err
		}
		polygon.Paths = append(polygon.Paths, ring)
	}
	if len(rings) > 0 {
		r.shapes = append(r.shapes, polygon)
	}
	return nil
}

// ring is path for a polygon, and closes it.
func (r *geoReader) ring(positions [][]float64) ([]Point, error) {
	ring, err := r.path(positions)
	if err != nil {
		return nil, err
	}
	if len(ring) > 0 && ring[0] != ring[len(ring)-1] {
		ring = append(ring, ring[0])
	}
	if len(ring) < 4 {
		return nil, errors.New("a polygon's ring needs at least three corners")
	}
	return ring, nil
}

func (r *geoReader) path(positions [][]float64) (path []Point, err error) {
	r.positions += len(positions)
	if r.positions > maxPositions {
		return nil, errTooManyPositions
	}
	path = make([]Point, len(positions))
	for i, position := range positions {
		if path[i], err = pointAt(position); err != nil {
			return nil, err
		}
	}
	return path, nil
}

func pointAt(position []float64) (Point, error) {
	if len(position) < 2 {
		return Point{}, errors.New("a position needs a longitude and a latitude")
	}
	lon, lat := position[0], position[1]
	if math.Abs(lon) > 180+overshoot || math.Abs(lat) > 90+overshoot {
		return Point{}, fmt.Errorf("the position [%v, %v] is out of range: it must be longitude, then latitude, in degrees", lon, lat)
	}
	return Point{min(max(lon, -180), 180), min(max(lat, -90), 90)}, nil
}
