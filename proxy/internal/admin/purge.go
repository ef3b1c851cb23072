package admin

import (
	"net/http"

	"foretile/cache"
	"foretile/upstream"
)

func (s *server) servePurge(w http.ResponseWriter, r *http.Request) {
	var request struct {
		cache.PurgeRequest
		DryRun bool `json:"dry_run"`
	}
	if !readBody(w, r, &request) {
		return
	}
	layer := s.findLayer(w, r, request.Layer)
	if layer == nil {
		return
	}
	if request.DryRun {
		planPurge(w, &request.PurgeRequest, layer)
		return
	}
	switch answer, err := s.Purge(r.Context(), request.PurgeRequest, layer.Grids); {
	case err != nil:
		writeError(w, http.StatusBadRequest, err.Error())
	case answer.Recorded:
		writeJSON(w, http.StatusOK, answer)
	default:
		writeJSON(w, http.StatusAccepted, answer)
	}
}

// planPurge answers with the grids that a purge would take whole.
func planPurge(w http.ResponseWriter, request *cache.PurgeRequest, layer *upstream.Layer) {
	whole, err := request.WholeGrids(layer.Grids)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	writeJSON(w, http.StatusOK, map[string]any{"layer": request.Layer, "whole_grids": whole})
}
