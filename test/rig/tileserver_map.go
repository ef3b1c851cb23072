package rig

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"

	"google.golang.org/protobuf/encoding/protowire"
)

// The colours of what a TileServer's style draws.
var (
	FillColour  = color.RGBA{0, 160, 0, 255}
	IconColour  = color.RGBA{200, 0, 0, 255}
	LabelColour = color.RGBA{0, 0, 200, 255}
)

// plainStyle takes the URLs of its sprite, glyphs and source.
const plainStyle = `{"version":8,"name":"plain","sprite":%q,"glyphs":%q,"sources":{"w":{"type":"vector","url":%q}},"layers":[` +
	`{"id":"sea","type":"background","paint":{"background-color":"#fff"}},` +
	`{"id":"land","type":"fill","source":"w","source-layer":"islands","filter":["==","$type","Polygon"],"paint":{"fill-color":"#00a000"}},` +
	`{"id":"town","type":"symbol","source":"w","source-layer":"islands","filter":["==","$type","Point"],"paint":{"text-color":"#0000c8"},` +
	`"layout":{"icon-image":"dot","text-field":"{name}","text-font":["Blocks Regular","Blocks Wide"],"text-offset":[0,1.5],"text-size":24}}]}`

const worldMaxZoom = 2

var plainFonts = []string{"Blocks Regular", "Blocks Wide"}

// message builds a protocol buffer.
type message []byte

func (m message) number(field protowire.Number, value uint64) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), value)
}

func (m message) bytes(field protowire.Number, value []byte) message {
	return protowire.AppendBytes(protowire.AppendTag(m, field, protowire.BytesType), value)
}

func (m message) packed(field protowire.Number, values ...uint64) message {
	var all []byte
	for _, value := range values {
		all = protowire.AppendVarint(all, value)
	}
	return m.bytes(field, all)
}

// islandTile has a square island, and on it a town whose name needs two ranges of glyphs.
func islandTile(z, x, y int) []byte {
	const moveTo, threeLines, closePath, point, polygon = 9, 26, 15, 1, 3
	by, side := protowire.EncodeZigZag, int64(2000+300*x+100*y)
	island := message{}.number(3, polygon).packed(4, moveTo, by(1000), by(1000), threeLines, by(side), 0, 0, by(side), by(-side), 0, closePath)
	town := message{}.packed(2, 0, 0).number(3, point).packed(4, moveTo, by(2048), by(2048))
	name := message{}.bytes(1, fmt.Appendf(nil, "Łeba %d%d%d", z, x, y))
	layer := message{}.number(15, 2).bytes(1, []byte("islands")).bytes(2, island).bytes(2, town).bytes(3, []byte("name")).bytes(4, name).number(5, 4096)
	return message{}.bytes(3, layer)
}

// Glyphs returns the 256 characters from first, each a block whose height depends on its code.
func Glyphs(stack string, first int) []byte {
	const width, border = 10, 3
	font := message{}.bytes(1, []byte(stack)).bytes(2, fmt.Appendf(nil, "%d-%d", first, first+255))
	for code := first; code < first+256; code++ {
		height := 8 + code%10
		distances := image.NewGray(image.Rect(-border, -border, width+border, height+border))
		draw.Draw(distances, image.Rect(0, 0, width, height), image.White, image.Point{}, draw.Src)
		glyph := message{}.number(1, uint64(code)).bytes(2, distances.Pix).number(3, width).number(4, uint64(height))
		font = font.bytes(3, glyph.number(5, 0).number(6, protowire.EncodeZigZag(-5)).number(7, width+4))
	}
	return message{}.bytes(1, font)
}

// Sprite returns an index and an image with one icon, "dot". Each edition has it in another place.
func Sprite(edition int) (index, picture []byte) {
	const side = 16
	sheet := image.NewRGBA(image.Rect(0, 0, side*(edition+1), side))
	draw.Draw(sheet, image.Rect(side*edition, 0, side*(edition+1), side), image.NewUniform(IconColour), image.Point{}, draw.Src)
	var encoded bytes.Buffer
	_ = png.Encode(&encoded, sheet) // into memory
	return fmt.Appendf(nil, `{"dot":{"x":%d,"y":0,"width":%d,"height":%[2]d,"pixelRatio":1}}`, side*edition, side), encoded.Bytes()
}
