package config

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"foretile/internal/matrixset"
	"foretile/internal/units"
	"foretile/tile"
)

// gridDefinition is a grid as it was written: a well-known name, a file, or else a mapping.
type gridDefinition struct {
	nameOrFile string

	name, crs, corner string
	bbox, resolutions []float64
	levels            int
}

const (
	topLeft    = "top-left"
	bottomLeft = "bottom-left"
)

var (
	gridNameOrFile = kind[string]{parse: func(text string) (string, error) {
		_, isKnown := matrixset.WellKnown(text)
		names := matrixset.WellKnownNames()
		switch {
		case isKnown:
			return text, nil
		case strings.Contains(text, "://"):
			return "", errors.New("a grid is not fetched: save the TileMatrixSet as a JSON file, and give its path")
		case strings.ContainsAny(text, `/\`) || filepath.Ext(text) != "":
			return filePath.parse(text)
		case tile.ParseCRS(text).EPSG() != 0:
			return "", errors.New("this is a coordinate system, which can have many grids: write WebMercatorQuad (EPSG:3857), WorldCRS84Quad (EPSG:4326), or crs, bbox and levels below grid")
		}
		lower := strings.Split(strings.ToLower(strings.Join(names, " ")), " ")
		if best, near := nearest(strings.ToLower(text), lower); near {
			return "", fmt.Errorf("unknown grid: did you mean %s? The names are %s", names[slices.Index(lower, best)], strings.Join(names, ", "))
		}
		return "", fmt.Errorf("unknown grid: write one of %s, or the path of a TileMatrixSet's .json file, or crs, bbox and levels below grid", strings.Join(names, ", "))
	}}

	// corner also takes the words of OGC and of MapProxy.
	corner = kind[string]{parse: func(text string) (string, error) {
		switch strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(text)) {
		case "topleft", "upperleft", "nw", "ul":
			return topLeft, nil
		case "bottomleft", "lowerleft", "sw", "ll":
			return bottomLeft, nil
		}
		return "", errors.New("write top-left or bottom-left: the corner of bbox at which the tiles start")
	}}
)

func (d *gridDefinition) schema() section {
	levels := integer(1, tile.MaxZoom+1)
	levels.format = unlessZero
	return section{
		{"crs", one(&d.crs, anyText)},
		{"bbox", numberList{&d.bbox}},
		{"levels", one(&d.levels, levels)},
		{"resolutions", numberList{&d.resolutions}},
		{"origin", one(&d.corner, corner)},
		{"name", one(&d.name, anyText)},
	}
}

// isFile is false for a name and for a mapping.
func (d *gridDefinition) isFile() bool {
	_, isKnown := matrixset.WellKnown(d.nameOrFile)
	return d.nameOrFile != "" && !isKnown
}

// gridValue is a layer's grid. It replaces that of defaults whole.
type gridValue struct{ target **gridDefinition }

func (g gridValue) read(r *reader, path string, n *yaml.Node) {
	definition, before := new(gridDefinition), len(r.problems)
	if n.Kind == yaml.ScalarNode {
		one(&definition.nameOrFile, gridNameOrFile).read(r, path, n)
		if definition.nameOrFile == "" {
			return
		}
	} else {
		definition.schema().read(r, path, n)
	}
	switch {
	case len(r.problems) > before || definition.nameOrFile != "":
	case definition.crs == "" || definition.bbox == nil:
		r.failKey(path, "needs crs, bbox, and levels or resolutions, as in {crs: 'EPSG:25832', bbox: [200000, 5200000, 1000000, 6200000], levels: 14}")
	case len(definition.bbox) != 4:
		r.failKey(child(path, "bbox"), "write four numbers with decimal points: [min x, min y, max x, max y]")
	}
	*g.target = definition
	if r.gridPaths == nil {
		r.gridPaths = map[*gridDefinition]string{}
	}
	r.gridPaths[definition] = path
}

func (g gridValue) show(v view, path string) *yaml.Node {
	switch definition := *g.target; {
	case definition == nil:
		return nil
	case definition.nameOrFile != "":
		return v.scalar(path, definition.nameOrFile, nil)
	default:
		return definition.schema().show(v, path)
	}
}

// numberList is [1, 2.5] or 1,2.5.
type numberList struct{ target *[]float64 }

func (l numberList) read(r *reader, path string, n *yaml.Node) {
	r.readJoined(path, n, ",", func(text string) error {
		*l.target = parseNumbers(text)
		if *l.target == nil || slices.ContainsFunc(*l.target, func(number float64) bool { return math.IsInf(number, 0) }) {
			return errors.New("write a list of numbers, with decimal points and without units or sums")
		}
		return nil
	})
}

func (l numberList) show(v view, path string) *yaml.Node {
	if *l.target == nil {
		return nil
	}
	return showNumbers(v, path, *l.target...)
}

// gridKey is what a grid is made from.
type gridKey struct {
	definition *gridDefinition // nil for a name or a file
	nameOrFile string
	tileSize   int
}

// buildGrid returns a definition's grid, or the zero value if that is wrong or in a file that is not to be read.
// It reports a fault once, where the definition is written.
func (r *reader) buildGrid(d *gridDefinition, tileSize int) matrixset.Set {
	key := gridKey{d, "", tileSize}
	if d.nameOrFile != "" {
		key = gridKey{nameOrFile: d.nameOrFile}
	}
	if set, built := r.grids[key]; built {
		return set
	}
	path := r.gridPaths[d]
	set, isKnown := matrixset.WellKnown(d.nameOrFile)
	var err error
	switch {
	case d.nameOrFile == "":
		set, err = matrixset.Spec{
			Name: d.name, CRS: d.crs, BBox: tile.Box{West: d.bbox[0], South: d.bbox[1], East: d.bbox[2], North: d.bbox[3]},
			Levels: d.levels, Resolutions: d.resolutions, BottomUp: d.corner == bottomLeft, TileSize: tileSize,
		}.Build()
	case !isKnown && r.readsFiles:
		set, err = r.readGridFile(d.nameOrFile)
	}
	if fault, ok := errors.AsType[*matrixset.SpecError](err); ok && fault.Key != "" {
		path = child(path, fault.Key)
	}
	if err != nil {
		r.failKey(path, "%v", err)
	}
	if r.grids == nil {
		r.grids = map[gridKey]matrixset.Set{}
	}
	r.grids[key] = set
	return set
}

func (r *reader) readGridFile(path string) (matrixset.Set, error) {
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(r.file), path)
	}
	data, err := readFile(path)
	switch {
	case err != nil:
		return matrixset.Set{}, fmt.Errorf("cannot read the file (%w): give the path of a TileMatrixSet in JSON, absolute or relative to the config file", err)
	case len(data) > maxFileSize:
		return matrixset.Set{}, fmt.Errorf("the file is over %s, which no TileMatrixSet is: check the path", units.FormatSize(maxFileSize))
	}
	set, err := matrixset.ParseJSON([]byte(cleanText(data)))
	if err != nil {
		return set, fmt.Errorf("the file cannot be used: %w", err)
	}
	return set, nil
}
