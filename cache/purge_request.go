package cache

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"foretile/cache/internal/purge"
	"foretile/cache/internal/region"
	"foretile/config"
	"foretile/tile"
	"foretile/tile/area"
)

// PurgeRequest is the body of POST /api/purge.
type PurgeRequest struct {
	area.Selector
	// Soft marks the tiles stale, so that they are served while new ones are fetched.
	Soft bool `json:"soft"`
	// NativeBBox is the area for the grids in CRS, in their own units. CRS may also be a grid's name,
	// or be left out if the layer has only one. The Selector's areas are then for the other grids.
	NativeBBox *area.NativeBBox `json:"native_bbox,omitempty"`
	CRS        string           `json:"crs,omitempty"`
	// Rewarm is how many of the most wanted purged tiles to fetch again, up to config.MaxRewarm.
	Rewarm int `json:"rewarm,omitempty"`
}

// WholeGrids names those of a layer's grids that the purge would take whole, at its levels, since its area
// cannot be placed in them. It purges nothing. Its error is the one that Purge would give.
func (request *PurgeRequest) WholeGrids(grids []*tile.Grid) ([]string, error) {
	rule, err := request.rule(grids)
	if err != nil {
		return nil, err
	}
	return wholeGrids(&rule, grids), nil
}

// rule checks a request, and resolves its areas for a layer's grids.
func (request *PurgeRequest) rule(grids []*tile.Grid) (rule purge.Request, err error) {
	if request.Layer == "" {
		return rule, errors.New("layer is required")
	}
	if request.Rewarm < 0 || request.Rewarm > config.MaxRewarm {
		return rule, fmt.Errorf("rewarm is %d, but must be a number of tiles from 0 to %d", request.Rewarm, config.MaxRewarm)
	}
	rule = purge.Request{Layer: request.Layer, Zoom: region.AllZooms, Soft: request.Soft}
	if request.Zoom != nil {
		rule.Zoom = *request.Zoom
	}
	if rule.Area, err = region.Of(&request.Selector); err != nil {
		return rule, err
	}
	if request.NativeBBox == nil {
		if request.CRS != "" {
			return rule, errors.New("crs is that of native_bbox, which is missing; bbox is always in degrees")
		}
		return rule, nil
	}
	grid, err := gridIn(request.CRS, grids)
	if err != nil {
		return rule, err
	}
	box := tile.Box(*request.NativeBBox)
	rule.CRS, rule.NativeBoxes = grid.CRS, []tile.Box{box}
	if !slices.ContainsFunc(grids, func(g *tile.Grid) bool { return g.CRS == rule.CRS && region.NativeMeetsGrid(box, g) }) {
		return rule, fmt.Errorf("the native bbox lies outside the layer's grids in %s; give it in their units, easting first", rule.CRS)
	}
	if rule.Area == nil && region.CanPlace(grid) {
		rule.Area = region.Around(box, grid)
	}
	return rule, nil
}

// gridIn returns a grid in the coordinate system that name stands for. name is that of
// the system or of a grid, or is "" if the grids have only one system.
func gridIn(name string, grids []*tile.Grid) (*tile.Grid, error) {
	var systems []string
	var found *tile.Grid
	for _, grid := range grids {
		if grid.CRS == "" {
			continue
		}
		systems = append(systems, string(grid.CRS))
		namesCRS, namesGrid := strings.EqualFold(name, string(grid.CRS)), name == "" || name == grid.Name
		if namesCRS || (namesGrid && found == nil) {
			found = grid
		}
	}
	systems = slices.Compact(slices.Sorted(slices.Values(systems)))
	switch {
	case len(systems) == 0:
		return nil, errors.New("no grid of the layer has a known coordinate system, so it can be purged only by zoom")
	case name == "" && len(systems) > 1:
		return nil, fmt.Errorf("the native bbox needs a crs, since the layer has several: %s", strings.Join(systems, ", "))
	case found == nil:
		return nil, fmt.Errorf("the layer has no grid in the crs %.80q; it has %s", name, strings.Join(systems, ", "))
	}
	return found, nil
}

func wholeGrids(rule *purge.Request, grids []*tile.Grid) []string {
	names := []string{}
	for _, grid := range grids {
		if takesWhole(rule, grid) && !slices.Contains(names, grid.Name) {
			names = append(names, grid.Name)
		}
	}
	return names
}

// takesWhole reports that a purge of an area takes all of a grid, at its levels, because the area cannot be placed in it.
func takesWhole(rule *purge.Request, grid *tile.Grid) bool {
	switch {
	case rule.Area.Empty(), rule.CRS != "" && grid.CRS == rule.CRS:
		return false
	case rule.Area == nil:
		return rule.CRS != "" // or else the whole layer was asked for
	}
	return !region.CanPlace(grid)
}
