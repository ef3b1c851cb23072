package admin

import (
	"net/http"
	"strconv"
)

// serveChanges answers as a poll of /{layer}/changes does, so that the dashboard's map can follow purges.
func (s *server) serveChanges(w http.ResponseWriter, r *http.Request) {
	layer := s.namedLayer(w, r)
	if layer == nil {
		return
	}
	since := int64(-1)
	if text := r.URL.Query().Get("since"); text != "" {
		version, err := strconv.ParseUint(text, 10, 63)
		if err != nil {
			writeError(w, http.StatusBadRequest, "since must be the version of an earlier answer, or 0")
			return
		}
		since = int64(version)
	}
	writeJSON(w, http.StatusOK, s.Changes(layer, since))
}
