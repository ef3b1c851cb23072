package admin

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"foretile/cache/purge"
	"foretile/proxy/catalog"
	"foretile/tile"
	"foretile/tile/area"
)

// PurgeRequest is the body of POST /api/purge.
type PurgeRequest struct {
	area.Selector
	Soft bool `json:"soft"`
}

// PurgeAnswer is the answer to POST /api/purge.
type PurgeAnswer struct {
	Layer      string            `json:"layer"`
	Version    int64             `json:"version"`
	Soft       bool              `json:"soft"`
	Recorded   bool              `json:"recorded"`
	Stores     []purge.Recording `json:"stores"`
	WholeGrids []string          `json:"whole_grids"`
	Warnings   []string          `json:"warnings"`
}

// MountPurge adds POST /api/purge.
func MountPurge(router chi.Router, layers Catalog, rules *purge.Store) {
	router.Post("/api/purge", func(w http.ResponseWriter, r *http.Request) {
		var request PurgeRequest
		layer := readSelection(w, r, layers, &request, &request.Selector)
		if layer == nil {
			return
		}
		order := purge.Request{Layer: layer.Name, Zoom: area.AllZooms, Soft: request.Soft}
		if request.Zoom != nil {
			order.Zoom = *request.Zoom
		}
		var err error
		if order.Area, err = request.Area(); err != nil {
			writeError(w, http.StatusBadRequest, err.Error())
			return
		}
		answer, status := describePurge(layer, order, rules.Purge(r.Context(), order)), http.StatusOK
		if !answer.Recorded {
			status = http.StatusAccepted
		}
		writeJSON(w, status, answer)
	})
}

func describePurge(layer *catalog.Layer, order purge.Request, receipt purge.Receipt) PurgeAnswer {
	answer := PurgeAnswer{
		Layer: layer.Name, Version: receipt.Version, Soft: order.Soft, Recorded: true,
		Stores: receipt.Stores, WholeGrids: []string{}, Warnings: []string{},
	}
	warn := func(format string, args ...any) {
		answer.Warnings = append(answer.Warnings, fmt.Sprintf(format, args...))
	}
	if order.Area.Empty() {
		warn("The tile list is empty, so nothing was purged.")
		return answer
	}
	for _, store := range receipt.Stores {
		if !store.Recorded {
			answer.Recorded = false
			warn("The purge is in force on this proxy but is not recorded on %s (%s). The proxy keeps trying.", store.Name, store.Error)
		}
	}
	if order.Area == nil && order.Zoom == area.AllZooms {
		return answer
	}
	for _, grid := range layer.Grids {
		if grid.CRS == tile.OtherCRS && !slices.Contains(answer.WholeGrids, grid.Name) {
			answer.WholeGrids = append(answer.WholeGrids, grid.Name)
		}
	}
	if len(answer.WholeGrids) > 0 {
		warn("These grids were purged whole, since their tiles have no known place in EPSG:3857 or EPSG:4326: %s.", strings.Join(answer.WholeGrids, ", "))
	}
	return answer
}
