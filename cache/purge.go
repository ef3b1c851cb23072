package cache

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"foretile/cache/internal/purge"
	"foretile/cache/internal/region"
	"foretile/tile"
)

// PurgeAnswer is the answer to POST /api/purge. docs/reference/purge-and-seed.md explains its members.
type PurgeAnswer struct {
	Layer      string            `json:"layer"`
	Version    int64             `json:"version"`
	Soft       bool              `json:"soft"`
	Recorded   bool              `json:"recorded"`
	Durable    bool              `json:"durable"`
	Stores     []purge.Recording `json:"stores"`
	WholeGrids []string          `json:"whole_grids"`
	Warnings   []string          `json:"warnings"`
	// CDN is nil without cdn.purge. A Cache does not set it, but a Proxy does.
	CDN *CDNReport `json:"cdn,omitempty"`
	// Rewarm is the most tiles that will now be fetched again, in the background.
	Rewarm int `json:"rewarm,omitempty"`
}

// CDNReport is the part of a PurgeAnswer that tells of the CDN. docs/reference/purge-and-seed.md explains its members.
type CDNReport struct {
	Purged      bool      `json:"purged"`
	PendingTags int       `json:"pending_tags"`
	Calls       []CDNCall `json:"calls"`
}

// CDNCall is one request to purge some tags.
type CDNCall struct {
	Tags   int    `json:"tags"`
	Status int    `json:"status,omitempty"`
	Error  string `json:"error,omitempty"`
}

// Purge makes the tiles of an area outdated: at once in this cache, and within moments at every proxy that shares its Redis.
// It returns when the disk and each Redis node have recorded the purge or have failed to, which the answer reports.
// grids are those of the request's layer, as in upstream.Layer.Grids. The error is for a request that is not valid.
func (c *Cache) Purge(ctx context.Context, request PurgeRequest, grids []*tile.Grid) (PurgeAnswer, error) {
	rule, err := request.rule(grids)
	if err != nil {
		return PurgeAnswer{}, err
	}
	began := time.Now().UnixNano()
	receipt := c.rules.Purge(ctx, rule)
	answer := PurgeAnswer{Layer: rule.Layer, Version: receipt.Version, Soft: rule.Soft, Warnings: []string{}}
	if rule.Area.Empty() && rule.CRS == "" {
		answer.warn("The tile list is empty, so nothing was purged.")
	} else if request.Rewarm > 0 {
		if err := c.rewarmer.Request(rule.Layer, request.Rewarm, began); err != nil {
			answer.warn("Nothing is rewarmed, since %s.", err)
		} else {
			answer.Rewarm = request.Rewarm
		}
	}
	answer.reportStores(receipt)
	answer.reportWholeGrids(&rule, grids)
	return answer, nil
}

func (a *PurgeAnswer) warn(format string, args ...any) {
	a.Warnings = append(a.Warnings, fmt.Sprintf(format, args...))
}

// reportStores says where the purge was recorded, and whether a restart could lose it.
func (a *PurgeAnswer) reportStores(receipt purge.Receipt) {
	a.Stores, a.Recorded, a.Durable = receipt.Stores, true, len(receipt.Risks) == 0
	for _, store := range receipt.Stores {
		if !store.Recorded {
			a.Recorded, a.Durable = false, false
			a.warn("The purge is in force on this proxy but is not recorded on %s (%s). The proxy keeps trying.", store.Name, store.Error)
		}
	}
	for _, risk := range receipt.Risks {
		a.warn("The purge may not outlive a restart of Redis and of every proxy, since this one has no cache.disk and %s.", risk)
	}
}

// reportWholeGrids names the grids in which more than the area was purged.
func (a *PurgeAnswer) reportWholeGrids(rule *purge.Request, grids []*tile.Grid) {
	a.WholeGrids = wholeGrids(rule, grids)
	if len(a.WholeGrids) == 0 {
		return
	}
	levels, advice := "", ""
	if rule.Zoom != region.AllZooms {
		levels = " at zoom " + rule.Zoom.String()
	}
	hasBothAreas := rule.CRS != "" && rule.Area != nil
	if !hasBothAreas && slices.ContainsFunc(grids, func(grid *tile.Grid) bool { return grid.CRS != "" && takesWhole(rule, grid) }) {
		advice = " To spare more tiles, give the area both in degrees and as a native bbox."
	}
	a.warn("These grids were purged whole%s, since it is not known where the area lies in them: %s.%s", levels, strings.Join(a.WholeGrids, ", "), advice)
}
