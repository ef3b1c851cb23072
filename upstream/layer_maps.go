package upstream

import (
	"regexp"
	"slices"
	"strings"

	"foretile/internal/matrixset"
	"foretile/tile"
	"foretile/upstream/internal/ogc"
)

// elevationName finds the encodings that keep heights in a picture's colours. Between two such colours lies no true height.
var elevationName = regexp.MustCompile(`(?i)terrarium|terrain[-_ ]?(rgb|dem)|\}\.(pngraw|terrain)`)

// WhyNoMaps says why the layer's tiles are not assembled into maps of any box, or returns "" if they are.
func (l *Layer) WhyNoMaps() string {
	switch {
	case !l.Settings.Assemble:
		return "its settings lack assemble: true"
	case l.HasFeatures():
		return "it has vector tiles"
	case hasElevation(&l.Metadata, l.Settings.URL):
		return "it has elevation tiles, which resampling would falsify"
	case !ogc.MayBeDecodable(l.Default.Format):
		return "its tiles are not PNG, JPEG, GIF or WebP"
	case len(l.MapSets()) == 0:
		return "the coordinate system of its grid is not known"
	}
	return ""
}

func hasElevation(layer *tile.Metadata, url string) bool {
	_, hasEncoding := layer.TileJSON["encoding"]
	return hasEncoding || elevationName.MatchString(layer.Name+" "+url)
}

// MapSets returns those of MatrixSets from which maps can be assembled, because their coordinate system and units are known.
func (l *Layer) MapSets() []*MatrixSet {
	return slices.DeleteFunc(slices.Clone(l.MatrixSets()), func(set *MatrixSet) bool { return set.Grid.CRS == "" || !matrixset.HasKnownUnits(set.Grid) })
}

// StyleParam names the parameter of a Variant's Query that chooses a style, or returns "" if none does.
func (l *Layer) StyleParam() string {
	isStyle := func(name string) bool { return strings.EqualFold(name, "style") || strings.EqualFold(name, "styles") }
	if at := slices.IndexFunc(l.Settings.Params, isStyle); at >= 0 {
		return l.Settings.Params[at]
	}
	if l.isDiscovered {
		return "style"
	}
	return ""
}

// WMSPath is where a Scope has the proxy's own WMS.
const WMSPath = "/wms"

// HasWMS reports whether the scope has the proxy's own WMS. That needs a layer with assemble, and a path that is not the site's.
func (s *Scope) HasWMS() bool {
	return slices.ContainsFunc(s.Layers(), func(l *Layer) bool { return l.Settings.Assemble }) && (s.site == nil || !s.site.mayOwn(WMSPath))
}

// mayOwn reports whether the site might answer at the path of a WMS. A site at the root of its host has every path, but gives
// this one up once discovery has shown that it has no WMS. A site with a WMS may answer there without saying so, as MapProxy does.
func (s *Site) mayOwn(path string) bool {
	index := s.scope.current.Load().discovered.Index
	if place := index.Place(path, "", true); place != ogc.Below {
		return place == ogc.Advertised
	}
	return index.Place("/", "", true) == ogc.Outside || index.HasWMS() || !s.scope.Complete()
}
