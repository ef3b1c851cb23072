package pipeline

import (
	"encoding/json"
	"net/http"
	"strconv"
)

func (p *Pipeline) writeChanges(x *response) {
	x.setCORS()
	x.Header().Set("Cache-Control", "no-store")
	since := int64(-1)
	if text := x.r.URL.Query().Get("since"); text != "" {
		var err error
		if since, err = strconv.ParseInt(text, 10, 64); err != nil || since < 0 {
			http.Error(x, "since must be the version of an earlier answer, or 0", http.StatusBadRequest)
			return
		}
	}
	x.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(x).Encode(p.cache.ChangesOf(x.route.Layer, since))
}
