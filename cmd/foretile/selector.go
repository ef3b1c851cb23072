package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"foretile/tile/area"
)

// maxSelectorFile leaves room for GeoJSON properties, which are not sent.
const maxSelectorFile = 256 << 20

// onceValue is a flag that may not be repeated, since a second area would silently replace the first.
type onceValue struct {
	text  string
	given bool
}

func (v *onceValue) String() string { return v.text }
func (v *onceValue) Type() string   { return "string" }

func (v *onceValue) Set(text string) error {
	if v.given {
		return errors.New("it may be given only once")
	}
	v.text, v.given = text, true
	return nil
}

// addSelectorFlags gives a verb the flags that choose tiles, and returns what reads them.
func addSelectorFlags(cmd *cobra.Command) func() (area.Selector, error) {
	var layer, bbox, geoJSON, tiles, zoom onceValue
	flags := cmd.Flags()
	flags.Var(&layer, "layer", "the layer's `name`")
	flags.Var(&bbox, "bbox", "tiles that overlap the box `W,S,E,N`, in degrees")
	flags.Var(&geoJSON, "geojson", "tiles that overlap the shapes in a GeoJSON `file` (- for standard input)")
	flags.Var(&tiles, "tiles", "the tiles in a `file` of z/x/y lines (- for standard input)")
	flags.Var(&zoom, "zoom", "only these `levels`, such as 5 or 3-9")
	// A flag that is given but empty, as from an unset variable, is an error and not "everywhere".
	return func() (s area.Selector, err error) {
		if s.Layer = layer.text; s.Layer == "" {
			return s, usagef("--layer is required")
		}
		if geoJSON.text == "-" && tiles.text == "-" {
			return s, usagef("only one of --geojson and --tiles can read standard input")
		}
		if bbox.given {
			s.BBox, err = area.ParseBBox(bbox.text)
		}
		if zoom.given && err == nil {
			s.Zoom, err = area.ParseZoom(zoom.text)
		}
		if geoJSON.given && err == nil {
			s.GeoJSON, err = readSelectorFile("--geojson", geoJSON.text, area.ReadGeoJSON)
		}
		if tiles.given && err == nil {
			s.Tiles, err = readSelectorFile("--tiles", tiles.text, area.ReadTileList)
		}
		if err != nil {
			return s, usageError{err}
		}
		return s, nil
	}
}

func readSelectorFile[T any](flag, path string, parse func([]byte) (T, error)) (parsed T, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return parsed, fmt.Errorf("%s: %w", flag, err)
		}
		defer file.Close()
	}
	content, err := io.ReadAll(io.LimitReader(file, maxSelectorFile+1))
	if len(content) > maxSelectorFile {
		err = fmt.Errorf("the file is over %d MiB", maxSelectorFile>>20)
	}
	if err == nil {
		parsed, err = parse(content)
	}
	if err != nil {
		return parsed, fmt.Errorf("%s %s: %w", flag, path, err)
	}
	return parsed, nil
}

func describeSelector(s area.Selector) string {
	var areas []string
	if b := s.BBox; b != nil {
		areas = append(areas, fmt.Sprintf("the box %v,%v,%v,%v", b.West, b.South, b.East, b.North))
	}
	if s.GeoJSON != nil {
		areas = append(areas, "the GeoJSON shapes")
	}
	if s.Tiles != nil {
		areas = append(areas, countOf(uint64(len(s.Tiles)), "listed tile"))
	}
	if areas == nil {
		areas = []string{"everywhere"}
	}
	zoom := "every zoom"
	if s.Zoom != nil {
		zoom = "zoom " + s.Zoom.String()
	}
	return fmt.Sprintf("layer %q, %s, %s", s.Layer, strings.Join(areas, " and "), zoom)
}

func countOf(n uint64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
