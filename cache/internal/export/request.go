package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"foretile/cache/internal/seed"
	"foretile/internal/tilestream"
	"foretile/tile"
	"foretile/tile/area"
)

const defaultConcurrency = 4

// Request is the body of POST /api/export.
type Request struct {
	seed.Request
	CachedOnly bool `json:"cached_only"`
}

// job is a request that has been checked, and applied to its layer.
type job struct {
	*seed.Selected
	description tilestream.Plan
	// variant has no area. It is for looking the source up again, to see whether the layer has changed.
	variant area.Selection

	cachedOnly  bool
	concurrency int
	rate        float64
}

func (e *Exporter) newJob(ctx context.Context, r *Request) (*job, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	variant := area.Selection{Selector: area.Selector{Layer: r.Layer, Zoom: &area.Zoom{}}, Variant: r.Variant}
	// Without the area first, so that a wrong grid is reported rather than an area that cannot be placed in it.
	chosen, err := e.seeder.Select(ctx, variant, false)
	if err == nil {
		err = checkExportable(chosen)
	}
	if err == nil {
		chosen, err = e.seeder.Select(ctx, r.Selection(), !r.CachedOnly && !r.DryRun)
	}
	if err != nil {
		return nil, err
	}
	return &job{
		Selected: chosen, description: describe(chosen, e.seeder.Estimate(chosen)), variant: variant,
		cachedOnly: r.CachedOnly, concurrency: cmp.Or(r.Concurrency, defaultConcurrency), rate: r.Rate,
	}, nil
}

func checkExportable(chosen *seed.Selected) error {
	if unready := chosen.Layer.Unready(); unready != nil {
		return unready
	}
	if chosen.Source.Grid.SameTiles(tile.WebMercator) {
		return nil
	}
	if chosen.Source.Grid.Gutter > 0 {
		return errors.New("the tiles of this URL overlap by a gutter, which PMTiles and MBTiles cannot describe; give --layer in place of --like")
	}
	advice := "the layer has no grid that they can hold"
	if chosen.Layer.HasXYZ() {
		advice = "choose the layer's default grid, which is web mercator"
	}
	return fmt.Errorf("PMTiles and MBTiles hold only tiles in web mercator, and these are in the grid %s; %s", chosen.Variant.Grid, advice)
}

// DryRun counts a request's tiles as a dry run of seeding does, and fetches none.
func (e *Exporter) DryRun(ctx context.Context, r *Request) (seed.Status, error) {
	job, err := e.newJob(ctx, r)
	if err != nil {
		return seed.Status{}, err
	}
	dryRun := r.Request
	dryRun.DryRun = true
	status, err := e.seeder.Submit(dryRun)
	status.Warnings = job.description.Warnings // the others are about keeping tiles in the cache
	return status, err
}
