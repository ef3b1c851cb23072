package assemble

import (
	"fmt"
	"image/color"
	"math"

	"foretile/internal/bypass"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// MaxSide bounds a map's width and height.
	MaxSide = 4096
	// maxTiles bounds the tiles of all a map's layers together.
	maxTiles = 1024
	// maxWorkspace bounds the memory that drawing takes besides the map's own pixels.
	maxWorkspace = 32 << 20
	// maxWork bounds the work of all a map's layers together, to a few seconds of CPU.
	maxWork = 8 * MaxSide * MaxSide
	// minMemory is what a map's pixels may take however small the memory tier is. It is enough for 2560×1600.
	minMemory = 32 << 20
	// maxRescale is how far a strict map's tiles may be enlarged or reduced.
	maxRescale = 2
)

// Map is a picture that a client has asked for, and the tiles that make it.
type Map struct {
	// Box is in the units of the layers' grids.
	Box           tile.Box
	Width, Height int
	// Format is tile.PNG or tile.JPEG.
	Format tile.Format
	// Background is opaque, or else the zero colour, which leaves the map transparent.
	Background color.NRGBA
	// Strict is for a request that can pass through to the origin instead. A map that tiles would only approximate is then a Fault.
	Strict bool
	// Retina says that the tiles have twice the pixels that their grids say.
	Retina bool
	// MaxMemory bounds what the map's pixels take.
	MaxMemory int64
	// Layers are in the order in which they are drawn. Add makes them.
	Layers []Layer
}

// Fault says why a map cannot be made from tiles. Its Cause holds nothing that a client wrote.
type Fault struct {
	Reason bypass.Reason
	Cause  string
}

func (f *Fault) Error() string { return f.Cause }

func faultf(reason bypass.Reason, format string, args ...any) *Fault {
	return &Fault{reason, fmt.Sprintf(format, args...)}
}

// Add puts a layer on top of the map. sources has it in one or more grids of the map's coordinate system.
// Add takes the first whose pixels line up with the map's, or else the first that will do.
func (m *Map) Add(sources ...*upstream.Source) *Fault {
	if fault := m.checkShape(); fault != nil {
		return fault
	}
	var best *Layer
	var firstFault *Fault
	for _, source := range sources {
		layer, fault := m.plan(source)
		switch {
		case fault != nil && firstFault == nil:
			firstFault = fault
		case fault == nil && (best == nil || layer.LinesUp() && !best.LinesUp()):
			best = &layer
		}
	}
	if best == nil {
		return firstFault
	}
	m.Layers = append(m.Layers, *best)
	return nil
}

func (m *Map) checkShape() *Fault {
	across, down := m.pixelSize()
	// A client rounds its picture to whole pixels, which can put one side out by a pixel or so.
	rounding := max(0.01, 1.5/float64(min(m.Width, m.Height)))
	switch {
	case max(m.Width, m.Height) > MaxSide:
		return faultf(bypass.TooLarge, "WIDTH or HEIGHT is over %d", MaxSide)
	case m.canvasMemory() > max(m.MaxMemory, minMemory):
		return faultf(bypass.TooLarge, "drawing the map takes %d MiB, which is over half of cache.memory.size", m.canvasMemory()>>20)
	case m.Strict && math.Abs(math.Log(across/down)) > rounding:
		return faultf(bypass.Stretched, "a pixel is %.3g times as wide as it is high", across/down)
	}
	return nil
}

// pixelSize is in the grid's units.
func (m *Map) pixelSize() (across, down float64) {
	return (m.Box.East - m.Box.West) / float64(m.Width), (m.Box.North - m.Box.South) / float64(m.Height)
}

// TileCount is the number of tiles that cover the map, in all its layers.
func (m *Map) TileCount() (count int) {
	for i := range m.Layers {
		count += m.Layers[i].tileCount()
	}
	return count
}
