package ogc

import (
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
)

// Role says what is to be done with the answer to a request that is not for a tile.
type Role uint8

// The roles. Those from Shared on are cached, as they are the same for every anonymous client.
const (
	// Opaque answers pass as they are.
	Opaque Role = iota
	// Described answers are the capabilities of another service, and hold the origin's URLs.
	Described
	// Suspected answers are rewritten if they turn out to be a document.
	Suspected
	// Page answers belong to GeoServer's admin UI, whose login form names the origin in full.
	Page
	// Shared answers are capabilities, and the documents that discovery reads.
	Shared
	// Likely answers are cached if they turn out to be a style, TileJSON or another document.
	Likely
	// Listing answers are JSON of no standard form, such as TileServer GL's list of styles.
	Listing
	// Sprite answers are the index or the image of a style's icons.
	Sprite
	// Glyphs are 256 characters of a font.
	Glyphs
	// Legend answers are a picture, or JSON.
	Legend
)

// IsCached reports whether answers in this role are kept.
func (r Role) IsCached() bool { return r >= Shared }

// Handling is how to treat a GET that is not for a tile.
type Handling struct {
	Role Role
	// Key is the same for the spellings of a request that ask for one cached answer.
	Key string
	// Trusted says that the origin offers this URL, so that the operator's credentials may be sent to it.
	Trusted bool
	// Bypass is set if answers of this kind are cached, but not this one.
	Bypass bypass.Reason
}

// Role judges a GET, whose path must not be Outside.
func (x *Index) Role(rawPath, rawQuery string) Handling {
	return x.RoleAmong(rawPath, rawQuery, func(string) bool { return false })
}

// RoleAmong is Role for a caller that knows of more sprites, by their paths as SpritesOf gives them.
func (x *Index) RoleAmong(rawPath, rawQuery string, isSprite func(string) bool) Handling {
	path := endpointKey(percent.Decode(rawPath))
	lower := strings.ToLower(path)
	q, plain := distinctParams(rawQuery)
	q, agrees := q.Beyond(x.origin.params)
	capabilities := q.Is("request", "GetCapabilities") || q.Is("request", "capabilities")
	_, tmsName, isTMS := strings.Cut(lower+"/", "/tms/1.0.0/")
	role := Shared
	switch {
	case x.gwc != nil && x.gwc.embedded && under(path, x.gwc.mount+"/web"):
		return Handling{Role: Page}
	case q.Is("request", "GetLegendGraphic"), q.Is("request", "GetLegendGraphics"): // QGIS Server knows both
		if reason := whyLegendPasses(q); reason != "" {
			return Handling{Bypass: reason}
		}
		role = Legend
	case q.Is("request", "GetProjectSettings"): // QGIS Server's capabilities, with more in them
		return Handling{Role: Described}
	case q.Has("request") && !capabilities:
		return Handling{}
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
		return Handling{Role: Described}
	case x.isSprite(rawPath, isSprite):
		role, path = Sprite, strings.TrimSuffix(strings.TrimSuffix(path, ".json"), ".png") // one key for both halves
	default:
		if role = x.roleByShape(path, q); !role.IsCached() {
			return Handling{Role: role}
		}
	}
	isOGC := q.Has("request") || capabilities
	isAmbiguous := !plain || repeatedParams(rawQuery) != nil
	switch {
	case !agrees:
		return uncached(role, bypass.OtherMap)
	case strings.Contains(path, ";"), isAmbiguous && isOGC: // a ; may start a session id
		return uncached(role, bypass.AmbiguousQuery)
	case isAmbiguous: // TiTiler repeats parameters, and their order counts
		return Handling{Role: role, Key: path + "??" + rawQuery}
	}
	cached := Handling{Role: role, Key: path + "?" + asSent(q)} // a server may copy the query into its TileJSON
	if isOGC {
		cached.Key = path + "?" + q.Canonical(true)
	}
	cached.Trusted = x.Place(rawPath, rawQuery, true) == Advertised || x.isComposite(path)
	if role == Legend && isOGC {
		cached.Trusted = cached.Trusted && x.hasLayers(legendLayers(q))
	}
	return cached
}

// uncached is for a request in a cached role that has to pass through. Its answer is still rewritten, if it may name the origin.
func uncached(role Role, reason bypass.Reason) Handling {
	if role == Sprite || role == Glyphs || role == Legend {
		return Handling{Role: Opaque, Bypass: reason}
	}
	return Handling{Role: Suspected, Bypass: reason}
}
