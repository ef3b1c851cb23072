package fetch

import (
	"net/http"
	"strings"
)

// WithAccept returns a getter that sends an Accept header of a client's. If that is unusual, a
// failure may be due to it: the client should then ask for itself, and the origin's health is not in doubt.
func (g *Getter) WithAccept(accept string, unusual bool) *Getter {
	negotiating := *g
	negotiating.accept, negotiating.unusualAccept = accept, unusual
	return &negotiating
}

func (g *Getter) setAccept(header http.Header) {
	if g.accept != "" {
		header.Set("Accept", g.accept)
	}
}

// expectedFormat is the source's, unless the origin has answered with a type that the client named.
func (g *Getter) expectedFormat(contentType string) string {
	if declared := mediaType(contentType); declared != "" && strings.Contains(g.accept, declared) {
		return declared
	}
	return g.format
}

// martinVary is how the Vary header of Martin's tiles ends.
const martinVary = "Origin, Access-Control-Request-Method, Access-Control-Request-Headers"

// variesByAccept also knows Martin, which chooses between MVT and MLT by Accept and does not say so.
func variesByAccept(header http.Header) bool {
	if variesBy(header, "Accept") {
		return true
	}
	declared := header.Get("Content-Type")
	return strings.HasSuffix(header.Get("Vary"), martinVary) && (declared == "application/x-protobuf" || declared == "application/vnd.maplibre-tile")
}
