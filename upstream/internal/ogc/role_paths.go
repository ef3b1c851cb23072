package ogc

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
)

// The usual paths of what a map needs besides tiles, in lower case.
var (
	spritePath   = regexp.MustCompile(`/(sprites?(@[0-9.]+x)?|(sdf_)?sprites?(/[^/]+){1,2})\.(json|png)$`)
	spriteSuffix = regexp.MustCompile(`(@[0-9.]+x)?\.(json|png)$`)
	glyphsPath   = regexp.MustCompile(`/[^/]+/([0-9]{1,7})-([0-9]{1,7})(\.pbf)?$`)
	picturePath  = regexp.MustCompile(`\.(png|jpe?g|gif|webp|svg)$`)
	listingPath  = regexp.MustCompile(`/(styles|fonts)\.json$|/vectortileserver$`)
	// Martin's styles and catalog, tegola's capabilities, and the default style at ArcGIS.
	documentPath = regexp.MustCompile(`/(style/[^/]+|catalog|capabilities(/[^/.]+)?|vectortileserver/resources/styles)$`)
	arcGISPath   = regexp.MustCompile(`/(?:map|image)server(/legend)?$`)
	endsLikeTile = regexp.MustCompile(`/[0-9]+/[0-9]+/[0-9]+([@.][^/]*)?$`)
)

// roleByPath judges a decoded path that is not that of a known document.
func (x *Index) roleByPath(decoded string, q query.Query) Role {
	lower := strings.ToLower(decoded)
	isJSON, mayBeAsset := strings.HasSuffix(lower, ".json") && !isAdmin(lower), !isAdmin(lower) && !endsLikeTile.MatchString(lower)
	_, isNamed := x.endpoints[decoded]
	arcGIS := arcGISPath.FindStringSubmatch(lower)
	switch {
	case mayBeAsset && endsInGlyphRange(lower):
		return Glyphs
	case arcGIS != nil && asksForJSON(q) && arcGIS[1] != "":
		return Legend
	case arcGIS != nil && asksForJSON(q), mayBeAsset && listingPath.MatchString(lower) && !q.Is("f", "html"):
		return Listing
	case mayBeAsset && (isJSON || documentPath.MatchString(lower)), x.isComposite(decoded):
		return LikelyDocument
	case isNamed && (picturePath.MatchString(lower) || strings.Contains(lower, "legend")), // capabilities name no other picture
		mayBeAsset && picturePath.MatchString(lower) && strings.Contains(lower, "legend"):
		return Legend
	case isJSON, strings.Contains(lower, "/style/"),
		strings.HasSuffix(lower, "/tms"), strings.HasSuffix(lower, "/wmts.xml"), strings.HasSuffix(lower, "capabilities.xml"):
		return PossibleDocument
	}
	return Opaque
}

// asksForJSON reports either of the two ways in which ArcGIS is asked for JSON.
func asksForJSON(q query.Query) bool { return q.Is("f", "json") || q.Is("f", "pjson") }

// isAdmin tells GeoServer's admin API from ArcGIS, which has all its maps under /rest.
func isAdmin(lower string) bool {
	return strings.Contains(lower, "/rest/") && !strings.Contains(lower, "/rest/services/")
}

// isSprite reports whether an escaped path is that of a sprite's index or image: by its spelling, or because a style names it.
func (x *Index) isSprite(rawPath string, isNamed func(string) bool) bool {
	if !strings.HasSuffix(rawPath, ".json") && !strings.HasSuffix(rawPath, ".png") {
		return false
	}
	decoded := percent.Decode(rawPath)
	lower := strings.ToLower(decoded)
	base := spriteSuffix.ReplaceAllString(decoded, "")
	if isNamed(base) || x.IsStyleAsset(base+"@2x.json") {
		return true
	}
	return spritePath.MatchString(lower) && !isAdmin(lower) && !endsLikeTile.MatchString(lower)
}

func endsInGlyphRange(lower string) bool {
	ends := glyphsPath.FindStringSubmatch(lower)
	if ends == nil {
		return false
	}
	first, _ := strconv.Atoi(ends[1]) // digits, and few enough
	last, _ := strconv.Atoi(ends[2])
	return first%256 == 0 && last == first+255
}

// isComposite reports whether a decoded path is Martin's TileJSON for several known sources, such as /roads,water.
func (x *Index) isComposite(decoded string) bool {
	directory, names := path.Split(decoded)
	return strings.Contains(names, ",") && !slices.ContainsFunc(strings.Split(names, ","), func(name string) bool { return !x.documents[directory+name] })
}

// QGIS Server knows both names.
func asksForLegend(q query.Query) bool {
	return q.Is("request", "GetLegendGraphic") || q.Is("request", "GetLegendGraphics")
}

// whyLegendPasses returns "" for a GetLegendGraphic that can be cached.
func whyLegendPasses(q query.Query) bypass.Reason {
	exceptions := strings.ToLower(q.Get("exceptions"))
	switch {
	case q.Has("sld", "sld_body"):
		return bypass.CustomStyle
	case legendLayers(q) == "", q.Has("bbox"): // the legend of one view is not asked for again
		return bypass.NotATile
	case strings.Contains(exceptions, "image"), strings.Contains(exceptions, "blank"): // an error would look like a legend
		return bypass.NotStorable
	}
	return ""
}

func legendLayers(q query.Query) string { return cmp.Or(q.Get("layer"), q.Get("layers")) }

// showsOnlyListedLayers reports whether a GetLegendGraphic can reach no layer but those that the documents list.
// QGIS Server draws both LAYER and LAYERS, and MapServer's MODE makes it another request altogether.
func (x *Index) showsOnlyListedLayers(q query.Query) bool {
	for _, param := range q {
		switch {
		case param.Is("layer", "layers"):
			if slices.ContainsFunc(strings.Split(param.Value, ","), func(name string) bool { return x.byName[name] == nil }) {
				return false
			}
		case param.Is(otherLayerKeys...):
			return false
		}
	}
	return true
}
