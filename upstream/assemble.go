package upstream

import (
	"regexp"
	"slices"
	"strings"

	"foretile/internal/bypass"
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

// MapSets returns those of MatrixSets in which a map can be placed.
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

// mayOwn reports whether a path for a WMS is the site's. A site at the root of its host has every path, but
// gives up this one if it proves to have no WMS. One that has may answer there without saying so, as MapProxy does.
func (s *Site) mayOwn(path string) bool {
	index := s.scope.current.Load().discovered.Index
	if place := index.Place(path, "", true); place != ogc.Below {
		return place == ogc.Advertised
	}
	return index.Place("/", "", true) == ogc.Outside || index.HasWMS() || !s.scope.Complete()
}

// Allows reports whether the zoom and bounds that the config gives a discovered layer include a range of tiles.
func (s *Source) Allows(z uint8, tiles tile.Range) bool {
	for x := tiles.MinX; s.allowed != nil && x < tiles.EndX; x++ {
		if !s.allowed.Contains(tile.Coord{Z: z, X: x, Y: tiles.MinY}) || !s.allowed.Contains(tile.Coord{Z: z, X: x, Y: tiles.EndY - 1}) {
			return false
		}
	}
	return true
}

// An UntiledMap is a GetMap at a site's own URL whose box is no tile, of layers that have assemble.
type UntiledMap struct {
	asked *ogc.Untiled
	d     *discovered
}

// MapChoice is what such a GetMap asks of its tiles: whether they are Transparent or Retina, and its other Params.
type MapChoice = ogc.MapChoice

// Untiled is for a URL that Match has found to be off the grid or too large. It returns nil if that is no UntiledMap.
func (s *Site) Untiled(path, query string) *UntiledMap {
	d := s.scope.current.Load().discovered
	asked := d.Index.Untiled(path, query)
	if asked == nil || slices.ContainsFunc(asked.Layers, func(l *ogc.Entry) bool { return !d.settingsOf(l.Name).Assemble }) {
		return nil
	}
	return &UntiledMap{asked, d}
}

// Sources returns the tiles that show all the map's layers, in each grid that has its coordinate system.
// If there are none, it says why, as Match does. With Retina, a tile has twice the pixels that its grid says.
func (u *UntiledMap) Sources(choice MapChoice) (sources []*Source, reason bypass.Reason, cause string) {
	d, entries := u.d, u.asked.Layers
	for _, entry := range entries {
		if hasElevation(&entry.Metadata, "") {
			return nil, bypass.UnusableTiles, "the layer has elevation tiles"
		}
	}
	first, _ := d.Index.WithSettings(entries[0], mapSettings(d.settingsOf(entries[0].Name))) // discovery has logged any error
	dropsExtras := !slices.ContainsFunc(entries, func(l *ogc.Entry) bool { return !d.dropsExtras(l) })
	pyramids, fault := u.asked.Pyramids(first, choice, dropsExtras)
	for _, p := range pyramids {
		if !d.canShare(p) {
			return nil, bypass.MixedHeaders, ""
		}
		sources = append(sources, d.source(p))
	}
	return sources, fault.Bypass, fault.Cause
}
