package ogc

import (
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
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

// Role judges a GET. For a Shared answer, key is the same for the spellings of the request that ask for one document.
func (x *Index) Role(rawPath, rawQuery string) (role Role, key string) {
	path := endpointKey(percent.Decode(rawPath))
	lower := strings.ToLower(path)
	q, plain := distinctParams(rawQuery)
	q, agrees := q.Beyond(x.origin.params)
	capabilities := q.Is("request", "GetCapabilities") || q.Is("request", "capabilities")
	_, tmsName, isTMS := strings.Cut(lower+"/", "/tms/1.0.0/")
	switch {
	case x.gwc != nil && x.gwc.embedded && under(path, x.gwc.mount+"/web"):
		return Page, ""
	case q.Has("request") && !capabilities:
		return Opaque, ""
	case x.documents[path], strings.HasSuffix(lower, "wmtscapabilities.xml"), isTMS && strings.Count(tmsName, "/") <= 2,
		strings.Contains(lower, "/wmts/rest/") && strings.Contains(lower, "/tilejson/"):
		if capabilities && (isTMS || strings.HasSuffix(lower, ".xml")) { // OWSLib adds these to any URL
			q = q.Without(operationKeys...)
		}
	case capabilities && q.Is("service", "WMTS"):
		q = q.Filter(func(p query.Param) bool { return !p.Is("version", "acceptversions") || p.Value != "1.0.0" })
		q = q.With("service", "wmts").With("request", "getcapabilities")
	case capabilities && (q.Is("service", "WMS") || !q.Has("service")):
		q = q.With("service", strings.ToLower(q.Get("service"))).With("request", "getcapabilities")
	case capabilities:
		return Described, ""
	case strings.HasSuffix(lower, ".json") && !strings.Contains(lower, "/rest/"), strings.Contains(lower, "/style/"),
		strings.HasSuffix(lower, "/tms"), strings.HasSuffix(lower, "/wmts.xml"), strings.HasSuffix(lower, "capabilities.xml"):
		return Suspected, ""
	default:
		return Opaque, ""
	}
	if !plain || !agrees || strings.Contains(path, ";") || repeatedParams(rawQuery) != nil {
		return Suspected, ""
	}
	if capabilities {
		return Shared, path + "?" + q.Canonical(true)
	}
	return Shared, path + "?" + asSent(q) // a server may copy the query into its TileJSON
}
