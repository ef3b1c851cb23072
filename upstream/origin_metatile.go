package upstream

import (
	"context"
	"errors"
	"fmt"
	"image"
	"net/http"

	"foretile/internal/budget"
	"foretile/internal/getmap"
	"foretile/internal/picture"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

const (
	// maxMetatilePixels bounds a picture's sides. It holds 16 tiles of 256 pixels and a wide gutter.
	maxMetatilePixels = 4608
	jpegQuality       = 85
	bytesPerPixel     = 4
)

// metatiles says how a source's tiles are cut from larger pictures.
type metatiles struct {
	// url asks for a box at the size of one tile.
	url  tileURL
	grid *tile.Grid
	// width and height are a tile's, and gutter is on each side of a block, all in pixels. size is in tiles.
	width, height, gutter, size int
	asJPEG                      bool
}

// newMetatiles returns nil if the tiles are to be fetched one by one after all. It shrinks a
// block whose picture would have more than maxPixels on a side. 0 means that the origin states no limit.
func newMetatiles(url tileURL, grid *tile.Grid, format tile.Format, size, gutter, maxPixels int) *metatiles {
	width, height, hasSize := getmap.Size(url(tile.Coord{}, nil))
	if !hasSize || !format.CanBeCut() {
		return nil
	}
	if maxPixels <= 0 || maxPixels > maxMetatilePixels {
		maxPixels = maxMetatilePixels
	}
	side := max(width, height)
	if side > maxPixels { // a client may have chosen it, and the sums below could overflow
		return nil
	}
	for size > 1 && size*side+2*gutter > maxPixels {
		size /= 2
	}
	gutter = min(gutter, (maxPixels-size*side)/2)
	if size == 1 && gutter <= 0 {
		return nil
	}
	return &metatiles{url: url, grid: grid, width: width, height: height, gutter: gutter, size: size, asJPEG: format.Extension() == "jpg"}
}

// useMetatiles is useHTTP for a source whose tiles are cut from pictures. They get an ID of their own, since their pixels
// depend on the block and the gutter. Those that were fetched one by one stay hits, under the former ID.
func (s *Source) useMetatiles(client *fetch.Client, m *metatiles, choice fetch.Choice, scrub func([]byte) []byte) *Source {
	s.replaceID(fmt.Sprintf("metatile %d gutter %d", m.size, m.gutter))
	s.blockSize = uint8(m.size)
	s.blockBytes = int64(m.size*m.width+2*m.gutter) * int64(m.size*m.height+2*m.gutter) * bytesPerPixel
	getter := client.NewGetter(s.Layer, s.Settings, tile.PNG)
	getter.ChosenBy(choice, scrub)
	getter.AllowSize(s.blockBytes + s.blockBytes/64) // a PNG that does not compress is a little larger than its pixels
	s.setOrigin(client, s.readAddress(m.url), metatileOrigin{m, getter})
	return s
}

// canvas is the picture of one block.
type canvas struct {
	box           tile.Box
	width, height int
	// left and top are the picture's corner, in pixels from the level's.
	left, top int64
}

// canvasFor adds the gutter, except beyond the grid: a server would wrap a box that passes the antimeridian, or refuse it.
func (m *metatiles) canvasFor(tiles []tile.Coord) canvas {
	first, last := tiles[0], tiles[0]
	for _, at := range tiles {
		first.X, first.Y, last.X, last.Y = min(first.X, at.X), min(first.Y, at.Y), max(last.X, at.X), max(last.Y, at.Y)
	}
	span := func(first, last, count uint32, pixels int) (start, end int64) {
		side, gutter := int64(pixels), int64(m.gutter)
		return max(int64(first)*side-gutter, 0), min((int64(last)+1)*side+gutter, int64(count)*side)
	}
	level := m.grid.Levels[first.Z]
	left, right := span(first.X, last.X, level.Cols, m.width)
	top, bottom := span(first.Y, last.Y, level.Rows, m.height)
	x := func(pixel int64) float64 { return level.Left + float64(pixel)/float64(m.width)*level.SpanX }
	y := func(pixel int64) float64 { return level.Top - float64(pixel)/float64(m.height)*level.SpanY }
	return canvas{
		box:   tile.Box{West: x(left), South: y(bottom), East: x(right), North: y(top)},
		width: int(right - left), height: int(bottom - top), left: left, top: top,
	}
}

// place returns where a tile lies on a canvas.
func (m *metatiles) place(c canvas, at tile.Coord) image.Rectangle {
	x, y := int(int64(at.X)*int64(m.width)-c.left), int(int64(at.Y)*int64(m.height)-c.top)
	return image.Rect(x, y, x+m.width, y+m.height)
}

// metatileOrigin asks a renderer for one picture of a whole block.
type metatileOrigin struct {
	*metatiles
	getter *fetch.Getter
}

func (o metatileOrigin) fetch(ctx context.Context, request Request) (Fetched, error) {
	c := o.canvasFor(request.Tiles)
	address := getmap.Resized(o.url(request.Tiles[0], &c.box), c.width, c.height)
	if o.asJPEG {
		address = getmap.AsOpaquePNG(address)
	}
	answer, failure := o.getter.Get(ctx, address, nil)
	if failure != nil {
		return Fetched{}, failure
	}
	block := blockWithoutTiles(&answer)
	if status := answer.Tile.Status; status != http.StatusOK {
		block.Tiles = map[tile.Coord]*tile.Tile{}
		for _, at := range request.Tiles {
			block.Tiles[at] = &tile.Tile{Status: status}
		}
		return block, nil
	}
	whole, err := picture.Decode(ctx, answer.Tile.Body, c.width, c.height)
	if err != nil {
		return Fetched{}, describePictureError(err, c)
	}
	block.uncut = newUncutBlock(request.Tiles, func(at tile.Coord) *tile.Tile { return o.cut(whole, o.place(c, at)) }, whole.Release)
	return block, nil
}

func (m *metatiles) cut(whole *picture.Picture, part image.Rectangle) *tile.Tile {
	if m.asJPEG {
		return &tile.Tile{Status: http.StatusOK, ContentType: string(tile.JPEG), Body: whole.JPEG(part, jpegQuality)}
	}
	return &tile.Tile{Status: http.StatusOK, ContentType: string(tile.PNG), Body: whole.PNG(part)}
}

func describePictureError(err error, c canvas) *Error {
	if errors.Is(err, budget.ErrNoRoom) {
		return fetch.Describe(err)
	}
	message := "the origin's picture of a metatile cannot be read: " + err.Error()
	if wrong, isSize := errors.AsType[*picture.SizeError](err); isSize {
		message = fmt.Sprintf("the origin drew %dx%d pixels for a metatile of %dx%d: if that is its limit, lower the layer's metatile and gutter",
			wrong.Width, wrong.Height, c.width, c.height)
	}
	return &Error{Reason: fetch.ErrorDocument, Status: http.StatusOK, Message: message}
}
