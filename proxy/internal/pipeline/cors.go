package pipeline

import (
	"net/http"

	"foretile/proxy/internal/protocol"
)

const (
	allowedMethods = "GET, HEAD, OPTIONS"
	exposedHeaders = "Access-Control-Expose-Headers: ETag, Age, X-Cache, Cache-Status\r\n"
)

// appendCORS adds the header lines that let a page on another site read the answer.
// Unless anyOrigin is set, the answer varies on Origin.
func (s *settings) appendCORS(b []byte, origin string) []byte {
	switch {
	case s.anyOrigin:
		return append(b, "Access-Control-Allow-Origin: *\r\n"+exposedHeaders...)
	case containsFold(s.CORS.Origins, origin):
		b = append(append(b, "Access-Control-Allow-Origin: "...), origin...)
		return append(b, "\r\nAccess-Control-Allow-Credentials: true\r\n"+exposedHeaders...)
	}
	return b
}

func (x *response) setCORS() {
	x.setLines(x.settings.appendCORS(nil, x.origin))
	if !x.settings.anyOrigin {
		x.Header().Add("Vary", "Origin")
	}
}

func (x *response) writePreflight() {
	x.setCORS()
	header, methods := x.Header(), allowedMethods
	if x.route.Kind == protocol.PassThrough {
		methods += ", POST, PUT, DELETE"
	}
	header.Set("Allow", methods)
	header.Set("Access-Control-Allow-Methods", methods)
	// Echoed, because the wildcard does not cover Authorization.
	if asked := x.r.Header.Get("Access-Control-Request-Headers"); asked != "" {
		header.Set("Access-Control-Allow-Headers", asked)
	}
	header.Set("Access-Control-Max-Age", "86400")
	header.Add("Vary", "Access-Control-Request-Headers")
	x.send(http.StatusNoContent, nil)
}
