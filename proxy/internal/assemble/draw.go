package assemble

import (
	"context"
	"image"

	"foretile/internal/budget"
	"foretile/internal/picture"
	"foretile/tile"
)

const jpegQuality = 90

// Draw returns the encoded map, and its room in the memory budget, to be released once it is sent.
// Its error is ctx's, a *Fault, or an *upstream.Error for want of room.
func (t *Tiles) Draw(ctx context.Context) ([]byte, budget.Releaser, error) {
	claimed, claim := t.assembler.budget.NewClaim(ctx, t.client)
	defer claim.Release()
	if !budget.Reserve(claimed, t.m.memory()) {
		return nil, nil, noRoom(ctx)
	}
	canvas, err := t.m.draw(ctx, t.byLayer)
	if err != nil {
		return nil, nil, err
	}
	body := t.m.encode(canvas)
	var hold *budget.Hold[struct{}, struct{}]
	if len(body) > budget.Small {
		hold = t.assembler.sending.Add(struct{}{}, t.client, int64(len(body)), true)
	}
	return body, hold, nil
}

// memory is about what drawing the map takes.
func (m *Map) memory() (bytes int64) {
	for i := range m.Layers {
		bytes = max(bytes, m.Layers[i].workspace())
	}
	return bytes + m.canvasMemory()
}

// canvasMemory is the map's pixels, and as much again for encoding them.
func (m *Map) canvasMemory() int64 { return 8 * int64(m.Width) * int64(m.Height) }

// draw returns the map's pixels. tiles has those of each layer. Its error is ctx's or a *Fault.
func (m *Map) draw(ctx context.Context, tiles []map[tile.Coord]*tile.Tile) (*image.NRGBA, error) {
	canvas := image.NewNRGBA(image.Rect(0, 0, m.Width, m.Height))
	isBlank := m.Background.A == 0
	if !isBlank {
		fill(canvas.Pix, m.Background)
	}
	for i := range m.Layers {
		l := &m.Layers[i]
		y := l.y.from
		err := l.drawRows(ctx, tiles[i], func(row []byte) {
			below := canvas.Pix[canvas.PixOffset(l.x.from, y):]
			if isBlank {
				copy(below, row)
			} else {
				layOver(below, row)
			}
			y++
		})
		if err != nil {
			return nil, err
		}
		isBlank = false
	}
	return canvas, nil
}

func (m *Map) encode(canvas *image.NRGBA) []byte {
	whole := picture.FromImage(canvas)
	defer whole.Release()
	if m.Format == tile.JPEG {
		return whole.JPEG(canvas.Rect, jpegQuality)
	}
	return whole.PNG(canvas.Rect)
}

// drawRows calls emit with each row of the part of the map that the layer reaches, from the top down.
func (l *Layer) drawRows(ctx context.Context, tiles map[tile.Coord]*tile.Tile, emit func(row []byte)) error {
	if l.tileCount() == 0 {
		return nil
	}
	add := l.cropper(emit)
	if !l.LinesUp() {
		r := newResampler(l)
		add = func(row []byte) { r.add(row, emit) }
	}
	strip := image.NewNRGBA(image.Rect(0, 0, l.x.length(), l.y.tileSize))
	for row := l.y.firstTile; row < l.y.endTile; row++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if fault := l.fillStrip(strip, row, tiles); fault != nil {
			return fault
		}
		for y := range l.y.tileSize {
			add(strip.Pix[y*strip.Stride:][:strip.Stride])
		}
	}
	return nil
}

// cropper is for tiles that line up with the map. Its result takes each row of their pixels, and emits the part that the map shows.
func (l *Layer) cropper(emit func(row []byte)) func(row []byte) {
	left, y := int(l.x.start-l.x.offset())+l.x.from, int(l.y.offset()-l.y.start)
	return func(row []byte) {
		if y >= l.y.from && y < l.y.to {
			emit(row[4*left:][:4*(l.x.to-l.x.from)])
		}
		y++
	}
}
