package archive

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strconv"

	"foretile/internal/mbtiles"
	"foretile/internal/pmtiles"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

const (
	// mlt is the media type of MapLibre's own vector tiles.
	mlt tile.Format = "application/vnd.maplibre-vector-tile"
	// boundsSample is the most tiles of one level that are read to find bounds that the metadata lacks.
	boundsSample = 4096

	noIndex = "its tiles have no index, so each is found by reading them all: " +
		"run CREATE UNIQUE INDEX tile_index ON tiles (zoom_level, tile_column, tile_row), or the same on the table below a view"
)

var formatOfType = map[pmtiles.TileType]tile.Format{
	pmtiles.MVT: tile.Vector, pmtiles.MLT: mlt, pmtiles.PNG: tile.PNG, pmtiles.JPEG: tile.JPEG, pmtiles.WebP: "image/webp", pmtiles.AVIF: "image/avif",
}

// An opener makes versions of files, complete but for their Version.
type opener struct {
	client      *fetch.Client
	directories *pmtiles.DirectoryCache
	// format is the layer's setting, for an archive that does not tell its own.
	format tile.Format
}

func openerFor(o Options) opener { return opener{o.Client, o.Directories, o.Settings.Format} }

func (o opener) openPMTiles(ctx context.Context, file pmtiles.File) (*version, error) {
	reader, err := pmtiles.Open(ctx, file, o.directories)
	if err != nil {
		return nil, err
	}
	text, err := reader.Metadata(ctx)
	if err != nil {
		return nil, err
	}
	var members metadata
	if len(text) > 0 && json.Unmarshal(text, &members) != nil {
		return nil, errors.New("it is damaged: its metadata is not a JSON object")
	}
	h := reader.Header
	d := members.describe()
	d.Format, d.MinZoom, d.MaxZoom = cmp.Or(formatOfType[h.TileType], d.Format), min(h.MinZoom, tile.MaxZoom), min(h.MaxZoom, tile.MaxZoom)
	west, south := h.SouthWest.Degrees()
	east, north := h.NorthEast.Degrees()
	d.Bounds = cmp.Or(boxOf([]float64{west, south, east, north}), d.Bounds, tile.World)
	if lon, lat := h.Center.Degrees(); lon != 0 || lat != 0 || h.CenterZoom != 0 {
		d.TileJSON["center"] = []any{lon, lat, float64(h.CenterZoom)}
	}
	v := &version{
		Description: d, client: o.client, compression: h.TileCompression, close: func() {},
		stored: func(ctx context.Context, at tile.Coord) ([]byte, bool, error) {
			return reader.Tile(ctx, at.Z, at.X, at.Y, o.client.MaxTileSize())
		},
		walk: func(ctx context.Context, _ int, visit func(tile.Coord) bool) error {
			return reader.Walk(ctx, byCoord(visit))
		},
	}
	return v, v.learnFromTiles(ctx, o.format)
}

func byCoord(visit func(tile.Coord) bool) func(z uint8, x, y uint32) bool {
	return func(z uint8, x, y uint32) bool { return visit(tile.Coord{Z: z, X: x, Y: y}) }
}

// openMBTiles calls confirm with the error of each read, and uses what that returns in its place.
func (o opener) openMBTiles(ctx context.Context, files mbtiles.Files, confirm func(error) error) (_ *version, err error) {
	reader, err := mbtiles.Open(ctx, files)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			reader.Close()
		}
	}()
	info, err := reader.Info(ctx)
	if err != nil {
		return nil, err
	}
	members := metadata{}
	for name, value := range info.Metadata {
		members[name], _ = json.Marshal(value) // a string
	}
	v := &version{
		Description: members.describe(), client: o.client, close: reader.Close,
		stored: func(ctx context.Context, at tile.Coord) ([]byte, bool, error) {
			body, found, err := reader.Tile(ctx, at.Z, at.X, at.Y, o.client.MaxTileSize())
			return body, found, confirm(err)
		},
		walk: func(ctx context.Context, perLevel int, visit func(tile.Coord) bool) error {
			return confirm(reader.Walk(ctx, info.MinZoom, info.MaxZoom, perLevel, byCoord(visit)))
		},
	}
	v.MinZoom, v.MaxZoom = zoomsOf(info)
	if !info.Indexed {
		v.Warnings = append(v.Warnings, noIndex)
	}
	if v.Bounds == (tile.Box{}) {
		if v.Bounds, err = findBounds(ctx, reader, info); err != nil {
			return nil, err
		}
	}
	return v, v.learnFromTiles(ctx, o.format)
}

// zoomsOf returns the levels that the metadata states, widened to all that have tiles.
func zoomsOf(info mbtiles.Info) (first, last uint8) {
	first, last = info.MinZoom, info.MaxZoom
	for _, name := range []string{"minzoom", "maxzoom"} {
		if z, err := strconv.ParseFloat(info.Metadata[name], 64); err == nil && z >= 0 && z <= tile.MaxZoom {
			first, last = min(first, uint8(z)), max(last, uint8(z))
		}
	}
	return first, last
}

// findBounds returns the box round the deepest level that has few enough tiles to read quickly.
func findBounds(ctx context.Context, reader *mbtiles.Reader, info mbtiles.Info) (tile.Box, error) {
	bounds, grid := tile.World, tile.WebMercator
	for z := info.MinZoom; z <= info.MaxZoom && info.Indexed; z++ {
		first, last, count := tile.Coord{Z: z, X: 1 << z, Y: 1 << z}, tile.Coord{Z: z}, 0
		err := reader.Walk(ctx, z, z, boundsSample, func(_ uint8, x, y uint32) bool {
			first.X, first.Y, last.X, last.Y, count = min(first.X, x), min(first.Y, y), max(last.X, x), max(last.Y, y), count+1
			return true
		})
		if err != nil || count == boundsSample {
			return bounds, err
		}
		if count > 0 {
			northWest, southEast := grid.Extent(first), grid.Extent(last)
			bounds.West, bounds.North = grid.Unproject(northWest.West, northWest.North)
			bounds.East, bounds.South = grid.Unproject(southEast.East, southEast.South)
		}
	}
	return bounds, nil
}
