package ogc

import (
	"strings"

	"foretile/internal/percent"
)

// Role says what is to be done with the answer to a request that is not for a tile.
type Role uint8

// The roles.
const (
	// Opaque answers pass as they are.
	Opaque Role = iota
	// Described answers are the capabilities of another service, and hold the origin's URLs.
	Described
	// Suspected answers are rewritten if they turn out to be a document.
	Suspected
	// Page answers belong to GeoServer's admin UI, whose login form names the origin in full.
	Page
	// Shared answers are documents that are the same for every anonymous client.
	Shared
)

// Role judges a GET. For a Shared answer, key is the same for all spellings of the request.
func (x *Index) Role(rawPath, rawQuery string) (role Role, key string) {
	path := endpointKey(percent.Decode(rawPath))
	lower := strings.ToLower(path)
	q, plain := parseQuery(rawQuery)
	q, agrees := q.beyond(x.origin.params)
	capabilities := q.is("request", "GetCapabilities") || q.is("request", "capabilities")
	_, tmsName, isTMS := strings.Cut(lower+"/", "/tms/1.0.0/")
	switch {
	case x.gwc != nil && x.gwc.embedded && under(path, x.gwc.mount+"/web"):
		return Page, ""
	case q.has("request") && !capabilities:
		return Opaque, ""
	case x.documents[path], strings.HasSuffix(lower, "wmtscapabilities.xml"), isTMS && strings.Count(tmsName, "/") <= 2,
		strings.Contains(lower, "/wmts/rest/") && strings.Contains(lower, "/tilejson/"):
		q = q.without(operationKeys...)
	case capabilities && q.is("service", "WMTS"):
		q = q.without(operationKeys...).with("service", "wmts").with("request", "getcapabilities")
	case capabilities && (q.is("service", "WMS") || !q.has("service")):
		q = q.with("service", strings.ToLower(q.get("service"))).with("request", "getcapabilities")
	case capabilities:
		return Described, ""
	case strings.HasSuffix(lower, ".json") && !strings.Contains(lower, "/rest/"), strings.Contains(lower, "/style/"),
		strings.HasSuffix(lower, "/tms"), strings.HasSuffix(lower, "/wmts.xml"), strings.HasSuffix(lower, "capabilities.xml"):
		return Suspected, ""
	default:
		return Opaque, ""
	}
	if !plain || !agrees || strings.Contains(path, ";") {
		return Suspected, ""
	}
	return Shared, path + "?" + q.canonical(true)
}
