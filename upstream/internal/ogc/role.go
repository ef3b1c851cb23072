package ogc

import (
	"slices"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
)

// Role says what is to be done with the answer to a request that is not for a tile.
type Role uint8

// The roles. Those from KnownDocument on are cached, as they are the same for every anonymous client.
const (
	// Opaque answers pass as they are.
	Opaque Role = iota
	// OtherCapabilities are those of a service such as WFS. They are rewritten, since they hold the origin's URLs.
	OtherCapabilities
	// PossibleDocument is an answer that is rewritten if it turns out to be a document.
	PossibleDocument
	// AdminPage belongs to GeoServer's admin UI, whose login form names the origin in full.
	AdminPage
	// KnownDocument is capabilities, or another document that discovery reads.
	KnownDocument
	// LikelyDocument is an answer that is cached if it turns out to be a style, TileJSON or another document.
	LikelyDocument
	// Listing answers are JSON of no standard form, such as TileServer GL's list of styles.
	Listing
	// Sprite answers are the index or the image of a style's icons.
	Sprite
	// Glyphs are 256 characters of a font.
	Glyphs
	// Legend answers are a picture, or JSON.
	Legend
	// SourceData is the GeoJSON or the picture that a style's source shows.
	SourceData
)

// IsCached reports whether answers in this role are kept.
func (r Role) IsCached() bool { return r >= KnownDocument }

// IsDocument reports whether answers in this role are cached and describe maps, as opposed to being part of one.
func (r Role) IsDocument() bool { return r == KnownDocument || r == LikelyDocument || r == Listing }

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
func (x *Index) RoleAmong(rawPath, rawQuery string, isNamedSprite func(string) bool) Handling {
	path, ownQuery := endpointKey(percent.Decode(rawPath)), x.origin.withoutOwnLists(rawQuery)
	sent, plain := distinctParams(ownQuery)
	fixed := x.origin.params
	if asksForJSON(sent) && asksForJSON(fixed) && sent.Get("f") != fixed.Get("f") { // the same map, with or without indents
		fixed = fixed.Without("f")
	}
	q, agrees := sent.Beyond(fixed)
	role, isOGC := Sprite, q.Has("request")
	switch {
	case !isOGC && !x.documents[path] && x.isSprite(rawPath, isNamedSprite):
		path = strings.TrimSuffix(strings.TrimSuffix(path, ".json"), ".png") // one key for both halves
	case asksForLegend(q) && whyLegendPasses(q) != "":
		return Handling{Bypass: whyLegendPasses(q)}
	default:
		role, q = x.roleOf(path, rawQuery, q)
	}
	isAmbiguous := !plain || repeatedParams(ownQuery) != nil
	switch {
	case !role.IsCached():
		return Handling{Role: role}
	case !agrees:
		return uncached(role, bypass.OtherMap)
	case strings.Contains(path, ";"), isAmbiguous && isOGC: // a ; may start a session id
		return uncached(role, bypass.AmbiguousQuery)
	case isAmbiguous: // TiTiler repeats parameters, and their order counts
		return Handling{Role: role, Key: path + "??" + rawQuery, Trusted: slices.Contains(x.styles.queries[path], x.dataParams(rawQuery))}
	}
	cached := Handling{Role: role, Key: path + "?" + asSent(q)} // a server may copy the query into its TileJSON
	if isOGC {
		cached.Key = path + "?" + q.Canonical(true)
	}
	cached.Trusted = x.Place(rawPath, rawQuery, true) == Advertised || x.isComposite(path)
	if asksForLegend(q) {
		cached.Trusted = cached.Trusted && x.showsOnlyListedLayers(q)
	}
	// Only a trusted fetch has all the parameters of the origin's URL, whether or not the client repeats them.
	repeated := query.Parse(rawQuery).Without(publicKeys...).Filter(func(p query.Param) bool { return x.origin.params.Has(p.Key) })
	if !cached.Trusted && len(repeated) > 0 {
		cached.Key += " " + repeated.Canonical(true)
	}
	return cached
}

// roleOf judges a decoded path. It also returns q in the one spelling that all have which ask for the same capabilities.
func (x *Index) roleOf(path, rawQuery string, q query.Query) (Role, query.Query) {
	lower := strings.ToLower(path)
	capabilities := q.Is("request", "GetCapabilities") || q.Is("request", "capabilities")
	_, tmsName, isTMS := strings.Cut(lower+"/", "/tms/1.0.0/")
	isTMSDocument := isTMS && strings.Count(tmsName, "/") <= 2
	isGeoServerTileJSON := strings.Contains(lower, "/wmts/rest/") && strings.Contains(lower, "/tilejson/")
	switch {
	case x.gwc != nil && x.gwc.embedded && under(path, x.gwc.mount+"/web"):
		return AdminPage, q
	case asksForLegend(q):
		return Legend, q
	case x.isGlyphRange(path):
		return Glyphs, q
	case !capabilities && !x.documents[path] && x.IsStyleAsset(path) && x.isNeededByStyle(path, rawQuery):
		return SourceData, q
	case q.Is("request", "GetProjectSettings"): // QGIS Server's capabilities, with more in them
		return OtherCapabilities, q
	case q.Has("request") && !capabilities:
		return Opaque, q
	case x.documents[path], strings.HasSuffix(lower, "wmtscapabilities.xml"), isTMSDocument, isGeoServerTileJSON:
		if capabilities && (isTMS || strings.HasSuffix(lower, ".xml")) { // OWSLib adds these to any URL
			q = q.Without(operationKeys...)
		}
		return KnownDocument, q
	case capabilities && q.Is("service", "WMTS"):
		q = q.Filter(func(p query.Param) bool { return !p.Is("version", "acceptversions") || p.Value != "1.0.0" })
		return KnownDocument, q.With("service", "wmts").With("request", "getcapabilities")
	case capabilities && (q.Is("service", "WMS") || !q.Has("service")):
		return KnownDocument, q.With("service", strings.ToLower(q.Get("service"))).With("request", "getcapabilities")
	case capabilities:
		return OtherCapabilities, q
	}
	return x.roleByPath(path, q), q
}

// uncached is for a request in a cached role that has to pass through. Its answer is still rewritten, if it may name the origin.
func uncached(role Role, reason bypass.Reason) Handling {
	if role.IsDocument() {
		return Handling{Role: PossibleDocument, Bypass: reason}
	}
	return Handling{Role: Opaque, Bypass: reason}
}
