package exportfile

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"foretile/internal/mbtiles"
	"foretile/internal/pmtiles"
	"foretile/tile"
)

// A container is one of the two file formats.
type container interface {
	// needsOrder reports whether tiles must be added in order of their PMTiles IDs.
	needsOrder() bool
	addBody(body []byte) (place uint64, err error)
	addTile(at tile.Coord, body storedBody) error
	finish(*description) error
	close()
}

var containers = map[string]func(*destination) (container, error){"pmtiles": newPMTiles, "mbtiles": newMBTiles}

type pmtilesFile struct{ writer *pmtiles.Writer }

func newPMTiles(d *destination) (container, error) {
	spool, err := d.newScratch()
	return pmtilesFile{pmtiles.NewWriter(d.file, spool)}, err
}

func (pmtilesFile) needsOrder() bool { return true }

func (f pmtilesFile) addBody(body []byte) (uint64, error) { return f.writer.AddBody(body) }

func (f pmtilesFile) addTile(at tile.Coord, body storedBody) error {
	return f.writer.AddTile(pmtiles.TileID(at.Z, at.X, at.Y), body.place, body.length)
}

var pmtilesTypes = map[tile.Format]pmtiles.TileType{tile.Vector: pmtiles.MVT, tile.PNG: pmtiles.PNG, tile.JPEG: pmtiles.JPEG, webP: pmtiles.WebP, avif: pmtiles.AVIF}

func (f pmtilesFile) finish(d *description) error {
	header := pmtiles.Header{
		TileType: pmtilesTypes[d.tileFormat], TileCompression: pmtiles.NoCompression, MinZoom: d.MinZoom, MaxZoom: d.MaxZoom,
		SouthWest: pmtiles.PositionOf(d.Bounds[0], d.Bounds[1]), NorthEast: pmtiles.PositionOf(d.Bounds[2], d.Bounds[3]),
		Center: pmtiles.PositionOf(d.Center[0], d.Center[1]), CenterZoom: uint8(d.Center[2]),
	}
	if d.tileFormat == tile.Vector {
		header.TileCompression = pmtiles.Gzip
	}
	metadata, err := json.Marshal(d)
	if err != nil {
		return err
	}
	return f.writer.Finish(header, metadata)
}

func (pmtilesFile) close() {}

type mbtilesFile struct{ writer *mbtiles.Writer }

func newMBTiles(d *destination) (container, error) {
	// SQLite would apply the old file's journal to the new one, and damage it.
	for _, journal := range []string{d.path + "-wal", d.path + "-journal"} {
		if info, err := os.Stat(journal); err == nil && info.Size() > 0 {
			return nil, fmt.Errorf("%s shows that another program is writing it, or did not finish; stop that program, or remove that file", filepath.Base(journal))
		}
	}
	writer, err := mbtiles.NewWriter(d.file.Name())
	return mbtilesFile{writer}, err
}

func (mbtilesFile) needsOrder() bool { return false }

func (f mbtilesFile) addBody(body []byte) (uint64, error) {
	id, err := f.writer.AddBody(body)
	return uint64(id), err
}

func (f mbtilesFile) addTile(at tile.Coord, body storedBody) error {
	return f.writer.AddTile(at.Z, at.X, at.Y, int64(body.place))
}

func (f mbtilesFile) finish(d *description) error {
	rows := map[string]string{
		"name": d.Name, "format": d.Format, "bounds": joinNumbers(d.Bounds[:]), "center": joinNumbers(d.Center[:]),
		"minzoom": fmt.Sprint(d.MinZoom), "maxzoom": fmt.Sprint(d.MaxZoom),
	}
	for name, value := range map[string]string{"description": d.Description, "attribution": d.Attribution, "encoding": d.Encoding} {
		if value != "" {
			rows[name] = value
		}
	}
	if d.VectorLayers != nil {
		encoded, err := json.Marshal(map[string]any{"vector_layers": d.VectorLayers})
		if err != nil {
			return err
		}
		rows["json"] = string(encoded)
	}
	if err := f.writer.Finish(rows); err != nil {
		return err
	}
	return f.writer.Close()
}

func (f mbtilesFile) close() { _ = f.writer.Close() }

func joinNumbers(numbers []float64) string {
	var texts []string
	for _, n := range numbers {
		texts = append(texts, strconv.FormatFloat(n, 'f', -1, 64))
	}
	return strings.Join(texts, ",")
}
