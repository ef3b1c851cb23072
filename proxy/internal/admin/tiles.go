package admin

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/go-chi/chi/v5"

	"foretile/tile"
)

// layerKeyHeader carries the key of a layer with auth, since Authorization carries the admin token.
const layerKeyHeader = "X-Foretile-Key"

// serveTile asks the tile handler as any client would, so that the dashboard's
// map works where only the admin port can be reached.
func (s *server) serveTile(w http.ResponseWriter, r *http.Request) {
	layer := s.namedLayer(w, r)
	if layer == nil {
		return
	}
	z, errZ := strconv.ParseUint(chi.URLParam(r, "z"), 10, 8)
	x, errX := strconv.ParseUint(chi.URLParam(r, "x"), 10, 32)
	y, errY := strconv.ParseUint(chi.URLParam(r, "y"), 10, 32)
	if errors.Join(errZ, errX, errY) != nil {
		writeError(w, http.StatusBadRequest, "z, x and y must be a tile's numbers")
		return
	}
	request := r.Clone(r.Context())
	request.Header = http.Header{} // the token and the browser's cookies stay behind
	request.Header.Set("User-Agent", r.UserAgent())
	request.Header.Set("Accept-Encoding", r.Header.Get("Accept-Encoding"))
	if key := r.Header.Get(layerKeyHeader); key != "" && needsCredentials(layer) {
		request.Header.Set("Authorization", "Bearer "+key)
	}
	// An origin's SVG or HTML must not run as a page of the admin listener.
	w.Header().Set("Content-Security-Policy", "sandbox; default-src 'none'")
	s.Tiles(&tileWriter{ResponseWriter: w, header: http.Header{}}, request, layer, tile.Coord{Z: uint8(z), X: uint32(x), Y: uint32(y)})
}

// tileWriter keeps the tile listener's CORS and caching headers off the admin listener.
// It relies on the tile handler to call WriteHeader, once.
type tileWriter struct {
	http.ResponseWriter
	header http.Header
}

func (t *tileWriter) Header() http.Header { return t.header }

// Unwrap lets the tile handler set its write deadline.
func (t *tileWriter) Unwrap() http.ResponseWriter { return t.ResponseWriter }

func (t *tileWriter) WriteHeader(status int) {
	for _, name := range []string{"Content-Type", "Content-Encoding", "Content-Length", "X-Cache", "Cache-Status", "Age"} {
		if values := t.header[name]; values != nil {
			t.ResponseWriter.Header()[name] = values
		}
	}
	if status == http.StatusUnauthorized {
		status = http.StatusForbidden // here 401 means the admin token
	}
	t.ResponseWriter.WriteHeader(status)
}
