package cache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"foretile/cache/internal/purge"
	"foretile/cache/internal/region"
	"foretile/tile"
	"foretile/tile/area"
)

// PurgeRequest is the body of POST /api/purge.
type PurgeRequest struct {
	area.Selector
	// Soft marks the tiles stale, so that they are served while new ones are fetched.
	Soft bool `json:"soft"`
}

// PurgeAnswer is the answer to POST /api/purge. docs/purge.md explains its members.
type PurgeAnswer struct {
	Layer      string            `json:"layer"`
	Version    int64             `json:"version"`
	Soft       bool              `json:"soft"`
	Recorded   bool              `json:"recorded"`
	Stores     []purge.Recording `json:"stores"`
	WholeGrids []string          `json:"whole_grids"`
	Warnings   []string          `json:"warnings"`
}

// Purge puts a rule into force here, and waits until the disk and each Redis node have it or have
// failed. grids are those of the request's layer. The error is for a request that names no valid area.
func (c *Cache) Purge(ctx context.Context, request PurgeRequest, grids []*tile.Grid) (PurgeAnswer, error) {
	if request.Layer == "" {
		return PurgeAnswer{}, errors.New("layer is required")
	}
	rule := purge.Request{Layer: request.Layer, Zoom: region.AllZooms, Soft: request.Soft}
	if request.Zoom != nil {
		rule.Zoom = *request.Zoom
	}
	var err error
	if rule.Area, err = region.Of(&request.Selector); err != nil {
		return PurgeAnswer{}, err
	}
	receipt := c.rules.Purge(ctx, rule)
	answer := PurgeAnswer{
		Layer: rule.Layer, Version: receipt.Version, Soft: rule.Soft, Recorded: true,
		Stores: receipt.Stores, WholeGrids: []string{}, Warnings: []string{},
	}
	warn := func(format string, args ...any) {
		answer.Warnings = append(answer.Warnings, fmt.Sprintf(format, args...))
	}
	if rule.Area.Empty() {
		warn("The tile list is empty, so nothing was purged.")
		return answer, nil
	}
	for _, store := range receipt.Stores {
		if !store.Recorded {
			answer.Recorded = false
			warn("The purge is in force on this proxy but is not recorded on %s (%s). The proxy keeps trying.", store.Name, store.Error)
		}
	}
	if rule.Area == nil && rule.Zoom == region.AllZooms {
		return answer, nil
	}
	for _, grid := range grids {
		if !grid.CanProject() && !slices.Contains(answer.WholeGrids, grid.Name) {
			answer.WholeGrids = append(answer.WholeGrids, grid.Name)
		}
	}
	if len(answer.WholeGrids) > 0 {
		warn("These grids were purged whole, since their tiles have no known place in EPSG:3857 or EPSG:4326: %s.", strings.Join(answer.WholeGrids, ", "))
	}
	return answer, nil
}

// Changes is the answer of /{layer}/changes, which docs/purge.md describes.
type Changes = purge.Changes

// Changes lists what was purged of a layer after a version. For a negative one it gives only the present version.
func (c *Cache) Changes(layer string, since int64) Changes { return c.rules.Changes(layer, since) }
