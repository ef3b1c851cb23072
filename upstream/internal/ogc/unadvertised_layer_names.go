package ogc

import (
	"slices"
	"strings"

	"foretile/internal/bypass"
)

// notTileWords are the directories under which servers keep things besides tiles.
var notTileWords = []string{"admin", "rest", "web", "status", "dirty", "seed", "purge", "expire", "delete", "info", "featureinfo", "elevation", "static"}

// layersInPath returns the layers that the directory of an unknown service names. If it is
// no such service's, or names a layer that is not listed, it returns nil and the result that says so.
func (x *Index) layersInPath(path numberedPath) (layers []*Entry, fault Result) {
	below, isBelow := strings.CutPrefix(path.directory, x.base+"/")
	segments := strings.Split(strings.TrimSuffix(below, "/"), "/")
	isOwnRoute := x.base == "" && (x.byName[segments[0]] != nil || segments[0] == "ogcapi")
	isLevel := isDigits(path.level) && len(path.level) <= 2 // and not a year, as in /2024/11/15
	if !x.hasBase || !isBelow || isOwnRoute || !isLevel || x.endsInNumber(segments) {
		return nil, Result{}
	}
	if x.gwc != nil {
		if _, isVirtual := x.gwc.virtualService(path.directory); isVirtual { // where a name means the workspace's layer
			return nil, Result{}
		}
	}
	var names []string
	for _, word := range strings.FieldsFunc(below, func(r rune) bool { return strings.ContainsRune("/@[]", r) }) {
		switch list := strings.Split(word, ","); {
		case x.byName[word] != nil:
			names = append(names, word)
		case slices.Contains(notTileWords, strings.ToLower(word)):
			return nil, Result{}
		case slices.ContainsFunc(list, func(name string) bool { return x.byName[name] != nil }):
			names = append(names, list...)
		}
	}
	if names == nil {
		return nil, notCached(bypass.UnknownLayer, "its path names none of the origin's layers")
	}
	return x.layersNamed(names)
}

// endsInNumber reports a directory whose last segment is a number, and not a layer or a tile size.
// The path then has more numbers than a tile's: a REST GetFeatureInfo adds a pixel's, and an ArcGIS tile map a width and height.
func (x *Index) endsInNumber(segments []string) bool {
	last := segments[len(segments)-1]
	if !isDigits(last) || x.byName[last] != nil {
		return false
	}
	followsName := len(segments) > 1 && x.byName[segments[len(segments)-2]] != nil
	return !followsName || !slices.Contains(tileSizes, last+"/")
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
