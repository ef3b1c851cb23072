package exportfile

import (
	"math"

	"foretile/internal/tilestream"
	"foretile/tile"
)

// description is an archive's metadata, as PMTiles stores it.
type description struct {
	Name         string                   `json:"name"`
	Description  string                   `json:"description,omitempty"`
	Attribution  string                   `json:"attribution,omitempty"`
	Format       string                   `json:"format"`
	Encoding     string                   `json:"encoding,omitempty"`
	Bounds       [4]float64               `json:"bounds"`
	Center       [3]float64               `json:"center"`
	MinZoom      uint8                    `json:"minzoom"`
	MaxZoom      uint8                    `json:"maxzoom"`
	VectorLayers []tilestream.VectorLayer `json:"vector_layers,omitzero"`

	tileFormat tile.Format // "" for mixed images
}

func (a *Archive) describe(plan *tilestream.Plan) *description {
	d := &description{
		Name: plan.Layer, Attribution: plan.Attribution, Format: a.formats.name(), Encoding: plan.Encoding,
		MinZoom: a.extent.minZoom, MaxZoom: a.extent.maxZoom, tileFormat: a.formats.only(),
	}
	if plan.Title != plan.Layer {
		d.Description = plan.Title
	}
	chosen := tile.Box{West: plan.Bounds[0], South: plan.Bounds[1], East: plan.Bounds[2], North: plan.Bounds[3]}
	box := a.extent.within(chosen)
	d.Bounds = [4]float64{roundDegrees(box.West), roundDegrees(box.South), roundDegrees(box.East), roundDegrees(box.North)}
	middle, width := (box.West+box.East)/2, box.East-box.West
	if chosen.West > chosen.East && box.West <= chosen.East && box.East >= chosen.West { // the tiles are at both ends of the box
		width = chosen.East + 360 - chosen.West
		middle = math.Remainder(chosen.West+width/2, 360)
	}
	// At this zoom the whole area is about two tiles across.
	zoom := min(max(math.Floor(math.Log2(2*360/max(width, box.North-box.South))), float64(d.MinZoom)), float64(d.MaxZoom))
	d.Center = [3]float64{roundDegrees(middle), roundDegrees((box.South + box.North) / 2), zoom}
	if a.formats.isVector() {
		d.VectorLayers = a.layers.list(plan.VectorLayers, d.MinZoom, d.MaxZoom)
	}
	return d
}

// roundDegrees keeps the seven decimals that PMTiles has room for.
func roundDegrees(degrees float64) float64 { return math.Round(degrees*1e7) / 1e7 }

// extent is the box round the tiles that were written, in metres, and their levels.
type extent struct {
	box              tile.Box
	minZoom, maxZoom uint8
	hasTiles         bool
}

func (e *extent) add(at tile.Coord) {
	box := tile.WebMercator.Extent(at)
	if !e.hasTiles {
		*e = extent{box, at.Z, at.Z, true}
	}
	e.box = tile.Box{West: min(e.box.West, box.West), South: min(e.box.South, box.South), East: max(e.box.East, box.East), North: max(e.box.North, box.North)}
	e.minZoom, e.maxZoom = min(e.minZoom, at.Z), max(e.maxZoom, at.Z)
}

// within returns the part of the extent that was chosen, in degrees. Neither format allows bounds that cross
// the antimeridian or have no area, so for such a choice it returns the tiles' own edges.
func (e *extent) within(chosen tile.Box) (box tile.Box) {
	box.West, box.South = tile.WebMercator.Unproject(e.box.West, e.box.South)
	box.East, box.North = tile.WebMercator.Unproject(e.box.East, e.box.North)
	if west, east := max(box.West, chosen.West), min(box.East, chosen.East); roundDegrees(west) < roundDegrees(east) {
		box.West, box.East = west, east
	}
	if south, north := max(box.South, chosen.South), min(box.North, chosen.North); roundDegrees(south) < roundDegrees(north) {
		box.South, box.North = south, north
	}
	return box
}
