package bypass

import (
	"maps"
	"slices"
)

// explanation is a reason in words. docs/operate/not-cached.md has the same ones.
type explanation struct{ cause, advice string }

var explanations = map[Reason]explanation{
	Method: {
		"The method is neither GET nor HEAD.",
		"If the request is for a map, have the client use GET.",
	},
	Credentials: {
		"The request has a header, cookie or parameter that is listed in `credentials`, so its answer may be for that user alone.",
		"Have the client stop sending it. If all users get the same map, take its name out of `credentials`.",
	},
	Refused: {
		"The origin refused the fetch that all clients would share, or failed to give a document, so the client's own request was sent.",
		"Try the URL at the origin. If it needs an account, give foretile one in `origin` or `headers`, and guard the layer with `auth`.",
	},
	Accept: {
		"The origin chooses tiles by `Accept`, and this value is too long, or one too many to keep apart.",
		"Have the client send a common value, or set `Accept` in the layer's `headers`.",
	},
	NotStorable: {
		"The URL is that of a document or a style's asset, but the origin's answer was private, could not be stored, or was not what the URL suggests.",
		"Ask the origin for the URL without credentials, and look at its content and `Cache-Control`.",
	},
	Undiscovered: {
		"The origin's layers have not been discovered yet.",
		"Wait a moment. If it lasts, run `foretile check` to see why the origin's documents cannot be read.",
	},
	NotATile: {
		"The URL is not that of a tile or a cached document. Feature queries and pages are never cached.",
		"If it is a tile, use a URL that the origin's documents advertise, or add a layer with its template as `url`.",
	},
	UnknownLayer: {
		"The URL names a layer that none of the origin's documents lists.",
		"Check the name against the list from `foretile check`. Have the origin advertise the layer, or add a layer with its template as `url`.",
	},
	UnknownVariant: {
		"The layer is not known to have this grid, level, format or version.",
		"Use one that the origin's documents list for the layer, or have the origin advertise this one.",
	},
	BadAddress: {
		"The level, column or row is not that of a tile in the grid.",
		"Check the client's grid, and the order of the numbers in its URL template.",
	},
	OffGrid: {
		"The box of this GetMap is not a tile of a known grid.",
		"Set `assemble` on the layer. Or switch the client to tiled WMS in web mercator or one of the layer's grids, or to WMTS or XYZ.",
	},
	TooLarge: {
		"The request has too many pixels, layers or parameters.",
		"Ask for smaller tiles, or publish the layers as one group.",
	},
	CustomStyle: {
		"The request brings its own style, in `SLD` or `SLD_BODY`.",
		"Publish the style at the origin, and name it in `STYLES`.",
	},
	AmbiguousQuery: {
		"Servers read this URL in different ways, as they do a parameter with two values or a broken escape.",
		"Have the client send each parameter once, properly escaped.",
	},
	OtherMap: {
		"A parameter contradicts one in the origin's URL, so the request may be for another map.",
		"Give that map an entry of its own in `origins`.",
	},
	OutsideLimits: {
		"The request is beyond the `zoom` or `bounds` that the config gives the layer.",
		"Widen the layer's `zoom` or `bounds`.",
	},
	OtherAuth: {
		"The request may show layers besides those that it names, and one of them has its own `auth`.",
		"Use a URL that the origin's documents advertise, or give the origin's layers one `auth`, in `defaults`.",
	},
	MixedHeaders: {
		"The request draws several layers whose `headers` differ, so no one fetch suits them all.",
		"Give those layers the same `headers`, or ask for each on its own.",
	},
	OtherCRS: {
		"The layer has `assemble`, but no grid in the coordinate system of this GetMap, and foretile does not reproject.",
		"Have the client ask in the system of one of the layer's grids, such as EPSG:3857, by the name that the origin lists.",
	},
	PrintDPI: {
		"This GetMap asks for a DPI, as for print, that needs larger labels and lines than the tiles have.",
		"Leave it so for print. For a screen, have the client send no DPI: in QGIS, set the connection's DPI mode to off.",
	},
	Stretched: {
		"The pixels of this GetMap are not square, so labels and symbols from tiles would be stretched.",
		"Have the client ask for a picture of the same shape as its box. One that reprojects the map often does not.",
	},
	OffScale: {
		"At the scale of this GetMap, the nearest tiles would be drawn at over twice their size, or under half.",
		"Widen the layer's `zoom`, or add levels to its grid at the origin.",
	},
	OutsideGrid: {
		"The box of this GetMap reaches beyond the grid, where the origin may draw but there are no tiles.",
		"Limit the client's view to the grid's extent, or leave such maps to the origin.",
	},
	MapFormat: {
		"This GetMap asks for a format that foretile cannot write.",
		"Have the client ask for `image/png` or `image/jpeg`.",
	},
	Background: {
		"The `TRANSPARENT` or `BGCOLOR` of this GetMap asks for a background that the layer's tiles cannot give.",
		"Have the origin offer the layer's tiles as PNG, or have the client ask for an opaque map with no `BGCOLOR`.",
	},
	NotInTiles: {
		"This GetMap has a parameter, a style or a mix of layers that the origin would obey, but that tiles cannot show.",
		"Have the client leave it out, or have the origin's tile service list it as a style, a dimension or a group.",
	},
	UnusableTiles: {
		"The layer's tiles are vectors or elevation, cannot be decoded, or have another size than their grid says.",
		"Take `assemble` off the layer, or correct its tiles at the origin.",
	},
}

// All returns every reason, in alphabetical order.
func All() []Reason { return slices.Sorted(maps.Keys(explanations)) }

// Cause says in a sentence or two what the reason means.
func (r Reason) Cause() string { return explanations[r].cause }

// Advice says what to change to have such a request cached.
func (r Reason) Advice() string { return explanations[r].advice }
