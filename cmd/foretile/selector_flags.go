package main

import (
	"cmp"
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

// errOnlyOnce is for a flag whose second value would silently replace the first.
var errOnlyOnce = errors.New("it may be given only once")

// addOnceFlags adds flags that take one value each, and returns the map that will hold those given.
func addOnceFlags(cmd *cobra.Command, usages map[string]string) map[string]string {
	given := map[string]string{}
	for name, usage := range usages {
		cmd.Flags().Func(name, usage, func(text string) error {
			if _, again := given[name]; again {
				return errOnlyOnce
			}
			given[name] = text
			return nil
		})
	}
	return given
}

// addSelectorFlags gives a command the flags that choose a layer and an area, and returns what reads them.
func addSelectorFlags(cmd *cobra.Command) func() (area.Selector, error) {
	given := addOnceFlags(cmd, map[string]string{
		"layer":   "the layer's `name`",
		"bbox":    "tiles that overlap the box `W,S,E,N`, in degrees",
		"geojson": "tiles that overlap the shapes in a GeoJSON or Osmosis .poly `file` (- for standard input)",
		"tiles":   "the tiles in a `file` of z/x/y lines (- for standard input)",
		"zoom":    "only these `levels`, such as 5 or 3-9",
	})
	// A flag that is given but empty, as from an unset variable, is an error and not "everywhere".
	return func() (s area.Selector, err error) {
		if s.Layer = given["layer"]; s.Layer == "" && !cmd.Flags().Changed("like") {
			return s, usagef("--layer is required")
		}
		if given["geojson"] == "-" && given["tiles"] == "-" {
			return s, usagef("only one of --geojson and --tiles can read standard input")
		}
		if text, ok := given["bbox"]; ok {
			s.BBox, err = area.ParseBBox(text)
		}
		if text, ok := given["zoom"]; ok && err == nil {
			s.Zoom, err = area.ParseZoom(text)
		}
		if path, ok := given["geojson"]; ok && err == nil {
			s.GeoJSON, err = readSelectorFile("--geojson", path, area.ReadGeoJSON)
		}
		if path, ok := given["tiles"]; ok && err == nil {
			s.Tiles, err = readSelectorFile("--tiles", path, area.ReadTileList)
		}
		if err != nil {
			return s, usageError{err}
		}
		return s, nil
	}
}

// selectionFlags are the names of those that addSelectionFlags adds.
var selectionFlags = []string{"layer", "bbox", "geojson", "tiles", "zoom", "native-bbox", "grid", "format", "style", "retina", "param", "like", "accept"}

// addSelectionFlags is addSelectorFlags for a command that works on one variant of the layer.
func addSelectionFlags(cmd *cobra.Command) func() (area.Selection, error) {
	readSelector := addSelectorFlags(cmd)
	given := addOnceFlags(cmd, map[string]string{
		"native-bbox": "tiles that overlap the box `W,S,E,N`, in the units of the grid, easting first",
		"grid":        "the tile matrix set, by its `name` or its coordinate system (default web mercator)",
		"format":      "the tiles' `format`, such as jpg or image/png (default the layer's)",
		"style":       "the `name` of one of the layer's styles",
		"accept":      "with --like, the client's Accept `header`, or \"browser\", for an origin that chooses tiles by it (default */*)",
	})
	retina := cmd.Flags().Bool("retina", false, "the @2x tiles")
	// These two are checked later, since the error for a flag quotes its value, which may hold a key.
	params := cmd.Flags().StringArray("param", nil, "a parameter of the clients' URLs, as `NAME=VALUE`; may be repeated")
	like := cmd.Flags().StringArray("like", nil, "the layer and variant of a client's `URL` for one tile")
	return func() (s area.Selection, err error) {
		for name, value := range given {
			if value == "" {
				return s, usagef("--%s is empty", name)
			}
		}
		s.Variant = area.Variant{Grid: given["grid"], Format: given["format"], Style: given["style"], Retina: *retina, Accept: given["accept"]}
		if cmd.Flags().Changed("like") {
			if len(*like) != 1 || (*like)[0] == "" {
				return s, usagef("--like takes the URL of one tile")
			}
			s.Like = (*like)[0]
		}
		if s.Params, err = parseParams(*params); err != nil {
			return s, err
		}
		if s.Selector, err = readSelector(); err != nil {
			return s, err
		}
		if text, ok := given["native-bbox"]; ok {
			s.NativeBBox, err = area.ParseNativeBBox(text)
		}
		if err = cmp.Or(err, s.Check()); err != nil {
			return s, usageError{err}
		}
		return s, nil
	}
}

func parseParams(pairs []string) (area.Params, error) {
	params := area.Params{}
	for i, pair := range pairs {
		name, value, isPair := strings.Cut(pair, "=")
		if !isPair || name == "" {
			return nil, usagef("--param takes NAME=VALUE, such as TIME=2026-01-01, which number %d is not", i+1)
		}
		params[name] = append(params[name], value)
	}
	return params, nil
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
