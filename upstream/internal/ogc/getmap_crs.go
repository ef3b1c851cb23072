package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/tile"
)

// crsEffect is how the picture changes if a GetMap calls its coordinate system by another name than the layer's usual one.
type crsEffect uint8

const (
	// samePicture means that the name makes no difference, so the tiles are shared.
	samePicture crsEffect = iota
	// samePlace means that the server draws the same place, but may refuse the name or draw differently. The tiles get keys of their own.
	samePlace
	// otherPlace means that it may draw another place, so a purge of any area takes the tiles. For example,
	// GeoServer's EPSG:41001 is ellipsoidal, and it reads a URN with latitude first in any version.
	otherPlace
)

var (
	// synonyms are the pairs of names that no server tells apart, once it takes both.
	synonyms = map[string]string{"EPSG:900913": "EPSG:3857", "EPSG:3857": "EPSG:900913", "CRS:84": "EPSG:4326"}
	// unambiguousMercatorNames leave no doubt of the datum. The best known comes last.
	unambiguousMercatorNames = []string{"ESRI:102100", "EPSG:102100", "EPSG:900913", "EPSG:3857"}
)

// wmsSystems is what WMS capabilities say of a layer's coordinate systems. A child layer adds to a copy of its parent's.
type wmsSystems struct {
	// mercator is the best of the listed names for web mercator, if there is one.
	mercator string
	// degrees says that EPSG:4326 is listed.
	degrees bool
	// synonyms are those of the listed names that are one.
	synonyms []string
	extents  []extent
	// bounds are in degrees, and zero if none are listed.
	bounds tile.Box
}

type extent struct {
	code string
	tile.Box
}

func (s *wmsSystems) addName(name string) {
	s.degrees = s.degrees || name == string(tile.Geographic)
	if synonyms[name] != "" {
		s.synonyms = appendNew(s.synonyms, name)
	}
	if parseCRS(name).code == mercatorCode && slices.Index(unambiguousMercatorNames, name) >= slices.Index(unambiguousMercatorNames, s.mercator) {
		s.mercator = name
	}
}

func (s *wmsSystems) addExtent(system crs, box tile.Box) {
	if len(s.extents) < maxPerLayer {
		s.extents = appendNew(s.extents, extent{system.code, box})
	}
}

// extentIn returns the last extent that is listed for a system, which is the layer's own if it has one.
func (s *wmsSystems) extentIn(code string) (tile.Box, bool) {
	for _, e := range slices.Backward(s.extents) {
		if e.code == code {
			return e.Box, true
		}
	}
	return tile.Box{}, false
}

// contains reports whether a box lies, to half a pixel, within all the extents that are listed for its system.
func (s *wmsSystems) contains(system crs, box tile.Box, pixels int) bool {
	slack := (box.East - box.West) / float64(pixels) / 2
	return !slices.ContainsFunc(s.extents, func(e extent) bool {
		return e.code == system.code && max(e.West-box.West, box.East-e.East, e.South-box.South, box.North-e.North) > slack
	})
}

// compareCRS compares a request's name for its system with the usual one of each of its layers.
func (x *Index) compareCRS(m *mapRequest, system crs, box tile.Box) (worst crsEffect) {
	name := strings.ToUpper(m.system)
	for _, l := range m.layers {
		usual := string(system.name())
		if system.code == mercatorCode {
			usual = cmp.Or(l.wms.mercator, usual)
		}
		isSynonym := synonyms[name] == usual
		switch {
		case system.code == simpleMercatorCode:
			return otherPlace
		case m.system == usual:
		case name != usual && !isSynonym && !slices.Contains(unambiguousMercatorNames, name):
			return otherPlace
		case name != usual && !isSynonym:
			worst = samePlace
		case m.at.isOtherMap: // it may list other names than the documents do
			worst = samePlace
		case name == "CRS:84" && m.at.isGeoWebCache(): // it takes only EPSG codes
			worst = samePlace
		case name == "CRS:84" && m.params.Has(geometryKeys...): // their axes follow the name
			worst = samePlace
		case x.gwc != nil: // it takes every name that it knows, listed or not
		case isSynonym && !slices.Contains(l.wms.synonyms, name): // a refusal must not reach those who use the listed name
			worst = samePlace
		case !l.wms.contains(system, box, m.width): // MapProxy's bbox_srs cuts the map under one exact name
			worst = samePlace
		}
	}
	return worst
}
