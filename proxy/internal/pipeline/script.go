package pipeline

import (
	"net/http"
	"strconv"

	"foretile/proxy/internal/client"
)

// scriptCaching lets a browser go on using an old copy while it asks for a new one, so that a map also starts offline.
const scriptCaching = "public, max-age=600, stale-while-revalidate=2592000, stale-if-error=2592000"

// writeScript sends /foretile.js.
func (x *response) writeScript() {
	file, gzipped := client.Module()
	if x.acceptsGzip() {
		file = gzipped
	}
	x.setCORS()
	header := x.Header()
	header.Add("Vary", "Accept-Encoding")
	header.Set("Cache-Control", scriptCaching)
	header.Set("ETag", file.ETag)
	if x.hasETag([]byte(file.ETag)) {
		x.send(http.StatusNotModified, nil)
		return
	}
	if x.acceptsGzip() {
		header.Set("Content-Encoding", "gzip")
	}
	header.Set("Content-Type", "text/javascript; charset=utf-8")
	header.Set("Content-Length", strconv.Itoa(len(file.Body)))
	header.Set("X-Content-Type-Options", "nosniff")
	x.send(http.StatusOK, file.Body)
}
