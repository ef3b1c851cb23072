package admin

import (
	"net/http"

	"foretile/cache"
)

func (s *server) servePurge(w http.ResponseWriter, r *http.Request) {
	var request cache.PurgeRequest
	if !readBody(w, r, &request) {
		return
	}
	layer := s.findLayer(w, r, request.Layer)
	if layer == nil {
		return
	}
	switch answer, err := s.Purge(r.Context(), request, layer.Grids); {
	case err != nil:
		writeError(w, http.StatusBadRequest, err.Error())
	case answer.Recorded:
		writeJSON(w, http.StatusOK, answer)
	default:
		writeJSON(w, http.StatusAccepted, answer)
	}
}
