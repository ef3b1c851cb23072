// Package bypass names the reasons for which a request goes to the origin without using the cache.
package bypass

// Reason is the detail in Cache-Status, the access log's member and the metric's label.
// docs/operate/not-cached.md explains each.
type Reason string

// The reasons that lie with the request's method or headers, or with the origin's answer.
const (
	Method      Reason = "method"       // neither GET nor HEAD
	Credentials Reason = "credentials"  // a header, cookie or parameter that is for the origin
	Refused     Reason = "refused"      // the origin refused the fetch that all clients would share
	Accept      Reason = "accept"       // the origin answers by Accept, and there is no room for this value
	NotStorable Reason = "not-storable" // a document or style asset whose answer cannot be shared
)

// The reasons that lie with the URL.
const (
	Undiscovered   Reason = "undiscovered"    // the origin's layers are not known yet
	NotATile       Reason = "not-a-tile"      // another operation, such as GetFeatureInfo, or a page
	UnknownLayer   Reason = "unknown-layer"   // a tile of a layer that no document lists
	UnknownVariant Reason = "unknown-variant" // a grid, level, format or version that the layer is not known to have
	BadAddress     Reason = "bad-address"     // a level, column or row that no tile of the grid has
	OffGrid        Reason = "off-grid"        // a GetMap whose box is not a tile
	TooLarge       Reason = "too-large"       // too many pixels, layers or parameters
	CustomStyle    Reason = "sld"             // SLD or SLD_BODY
	AmbiguousQuery Reason = "ambiguous-query" // a query or path that servers read in different ways
	OtherMap       Reason = "other-map"       // it contradicts a parameter of the origin's URL
	MixedHeaders   Reason = "mixed-headers"   // its layers have different headers in the config
	OutsideLimits  Reason = "outside-limits"  // a GetMap, or a tile with no known place, beyond the config's zoom or bounds
	OtherAuth      Reason = "other-auth"      // it may show layers besides those that it names, and one of them has its own auth
)

// The reasons for which a layer with assemble leaves a GetMap to the origin.
const (
	OtherCRS      Reason = "other-crs"      // the layer has no grid in its coordinate system
	PrintDPI      Reason = "dpi"            // a resolution that the tiles are not drawn for
	Stretched     Reason = "stretched"      // its pixels are not square
	OffScale      Reason = "off-scale"      // its scale is far from that of every level
	OutsideGrid   Reason = "outside-grid"   // its box reaches beyond the grid
	MapFormat     Reason = "map-format"     // neither PNG nor JPEG
	Background    Reason = "background"     // TRANSPARENT or BGCOLOR asks for what the tiles cannot give
	NotInTiles    Reason = "not-in-tiles"   // a parameter, a style or a mix of layers that tiles cannot show
	UnusableTiles Reason = "unusable-tiles" // they are data, cannot be decoded, or have another size than their grid says
)
