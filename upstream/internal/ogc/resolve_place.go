package ogc

import (
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// Place says whether a URL belongs to the origin.
type Place uint8

// The places.
const (
	// Outside does not belong to it, and is never passed to it.
	Outside Place = iota
	// Below is under the origin's path, or is a variation of a URL that a document names.
	Below
	// Advertised is named by a document.
	Advertised
)

// Place judges an escaped path and its query. readOnly is for GET and HEAD.
func (x *Index) Place(rawPath, rawQuery string, readOnly bool) Place {
	if !strings.HasPrefix(rawPath, "/") || hasDotSegment(rawPath) {
		return Outside
	}
	path := percent.Decode(rawPath)
	below := x.hasBase && under(path, x.base) && !splitsBase(rawPath, x.base)
	if (below || x.ownsAdvertisedPaths) && x.advertises(path, rawQuery, readOnly) {
		return Advertised
	}
	if below || x.ownsAdvertisedPaths && readOnly && x.isVariationOfAdvertised(rawPath, rawQuery) {
		return Below
	}
	return Outside
}

// splitsBase reports whether one of the slashes that put a path under base is an escaped one.
func splitsBase(rawPath, base string) bool {
	if !strings.Contains(rawPath, "%") {
		return false
	}
	depth := strings.Count(base, "/") + 1
	segments := strings.SplitN(rawPath, "/", depth+1)
	return percent.Decode(strings.Join(segments[:min(depth, len(segments))], "/")) != base
}

func (x *Index) advertises(path, rawQuery string, readOnly bool) bool {
	if readOnly && x.isNeededByStyle(path, rawQuery) {
		return true
	}
	if only, named := x.endpoints[endpointKey(path)]; named {
		if only == "" {
			return true
		}
		q, plain := distinctParams(rawQuery)
		return readOnly && plain && q.Is("request", only)
	}
	return x.fitsTemplate(path)
}

// isVariationOfAdvertised reports a composite of known sources, or an advertised tile URL at another size, scale or format.
// The path may be a template, as in a composite's TileJSON.
func (x *Index) isVariationOfAdvertised(rawPath, rawQuery string) bool {
	if strings.Contains(strings.ToLower(rawPath), "%2f") { // a server may split such a path otherwise than we do
		return false
	}
	numbered, isTile := splitNumbered(strings.Replace(rawPath, "/{z}/{x}/{y}", "/0/0/0", 1))
	if !isTile {
		return x.isComposite(percent.Decode(rawPath))
	}
	_, isKnown := x.readVariation(numbered, query.Parse(rawQuery))
	return isKnown
}

// IsTileService reports whether an escaped path is one at which the documents offer tiles or their features.
func (x *Index) IsTileService(rawPath string) bool {
	path := percent.Decode(rawPath)
	return x.getTile[endpointKey(path)] != nil || x.moreGetTile[endpointKey(path)] != nil || x.fitsTemplate(path)
}

func (x *Index) fitsTemplate(path string) bool {
	return x.patterns.find(path, func(t *template) bool { return matchInto(new(query.Query), t.path, path) })
}

// HasPathsBelow reports whether the origin's URL, or any that its documents name, shares an escaped prefix of whole segments.
func (x *Index) HasPathsBelow(rawPrefix string) bool {
	prefix := percent.Decode(rawPrefix)
	if under(x.base, prefix) || x.base != "" && under(prefix, x.base) {
		return true
	}
	for path := range x.endpoints {
		if under(path, prefix) {
			return true
		}
	}
	for start := range x.patterns {
		if under(start, prefix) {
			return true
		}
	}
	return false
}
