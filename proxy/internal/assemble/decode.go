package assemble

import (
	"context"
	"image"
	"net/http"

	"foretile/internal/bypass"
	"foretile/internal/picture"
	"foretile/tile"
)

const notAPicture = "is not a sound PNG, JPEG, GIF or WebP"

func unusable(at tile.Coord, format string, args ...any) *Fault {
	return faultf(bypass.UnusableTiles, "the tile %d/%d/%d "+format, append([]any{at.Z, at.X, at.Y}, args...)...)
}

// Check says why one of the layer's tiles cannot be drawn, as far as its header shows.
func (l *Layer) Check(at tile.Coord, t *tile.Tile) *Fault {
	_, fault := l.pictureIn(at, t)
	return fault
}

// pictureIn returns a tile's encoded picture, once its size is known to be right. It returns nil for an empty tile.
func (l *Layer) pictureIn(at tile.Coord, t *tile.Tile) ([]byte, *Fault) {
	if t == nil || t.Status != http.StatusOK || len(t.Body) == 0 {
		return nil, nil
	}
	switch width, height, err := picture.Size(t.Body); { // a picture is never stored gzipped
	case err != nil:
		return nil, unusable(at, notAPicture)
	case width != l.x.tileSize || height != l.y.tileSize:
		return nil, unusable(at, "is %d×%d pixels, but its grid has tiles of %d×%d: check the layer's tile_size", width, height, l.x.tileSize, l.y.tileSize)
	}
	return t.Body, nil
}

// fillStrip decodes one row of tiles. Those that are empty or missing are transparent.
func (l *Layer) fillStrip(strip *image.NRGBA, row uint32, tiles map[tile.Coord]*tile.Tile) *Fault {
	clear(strip.Pix)
	for column := range l.x.tiles() {
		at := tile.Coord{Z: l.Level, X: l.x.firstTile + uint32(column), Y: row}
		if fault := l.pasteTile(strip, column*l.x.tileSize, at, tiles[at]); fault != nil {
			return fault
		}
	}
	return nil
}

func (l *Layer) pasteTile(strip *image.NRGBA, left int, at tile.Coord, t *tile.Tile) *Fault {
	body, fault := l.pictureIn(at, t)
	if body == nil {
		return fault
	}
	// The context has no claim, since the room for the tile is part of the workspace.
	decoded, err := picture.Decode(context.Background(), body, l.x.tileSize, l.y.tileSize)
	if err != nil {
		return unusable(at, notAPicture)
	}
	defer decoded.Release()
	if !paste(strip, left, decoded.Image()) {
		return unusable(at, "is 16-bit grey, which is data and not a picture")
	}
	return nil
}
