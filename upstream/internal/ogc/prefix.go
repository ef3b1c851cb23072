package ogc

import "foretile/internal/percent"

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
