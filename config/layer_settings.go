package config

import (
	"cmp"
	"time"

	"foretile/internal/matrixset"
	"foretile/tile"
)

// LayerSettings holds one layer's settings.
type LayerSettings struct {
	URL              string      // a template that urltemplate.Parse accepts, in Config.Layers; or a path or URL, in Config.Archives
	Format           tile.Format // "" unless it is written; see TileFormat
	Subdomains       []string
	Grid             *tile.Grid // nil if it is not written, which for a url means web mercator
	TileSize         int        // 0 unless it is written
	SecretParams     []string   // parameters of URL that do not choose the map
	MinZoom, MaxZoom uint8
	ZoomOffset       int
	Bounds           tile.Box
	TTL              []ZoomTTL // levels that it leaves out follow the origin's headers
	Stale            time.Duration
	NegativeTTL      time.Duration
	BrowserTTL       time.Duration
	IgnoreNoStore    bool
	EmptyStatuses    []int    // more statuses that mean "no such tile"
	Params           []string // nil unless it is written; empty means none, even for a discovered layer
	Headers          map[string]string
	Prefetch         *bool // nil: on, unless the origin's terms forbid it
	Auth             *Auth
	Attribution      string
	Metatile         int               // tiles on one side of a block; 0 unless it is written
	Gutter           *int              // pixels; nil unless it is written
	Transparent      *bool             // nil unless it is written; only for a discovered layer
	GetMap           map[string]string // a discovered layer's GetMap parameters, by their names in upper case
	Assemble         bool
	EditPadding      *int // pixels; nil unless it is written

	// format is Format as it was written, which may say more, as "image/png; mode=8bit" does.
	format string
	// grid is what Grid is made from, once TileSize is known. Layers share that of defaults.
	grid *gridDefinition
	// numbering is how the origin addresses Grid.
	numbering matrixset.Numbering
	// written marks the keys that the config gives, even if it only repeats their defaults.
	written struct{ stale, negativeTTL, browserTTL bool }
}

// HasStale reports whether Stale was chosen, and so overrides the origin's headers. Its default does not.
func (l *LayerSettings) HasStale() bool { return l.written.stale || l.Stale != defaultStale }

// HasNegativeTTL reports whether NegativeTTL was chosen, and so overrides the origin's headers.
func (l *LayerSettings) HasNegativeTTL() bool {
	return l.written.negativeTTL || l.NegativeTTL != defaultNegativeTTL
}

// HasBrowserTTL reports whether BrowserTTL was chosen, and so overrides the origin's headers.
func (l *LayerSettings) HasBrowserTTL() bool {
	return l.written.browserTTL || l.BrowserTTL != defaultBrowserTTL
}

// ZoomTTL is the lifetime of tiles in an inclusive span of levels.
type ZoomTTL struct {
	MinZoom, MaxZoom uint8
	TTL              time.Duration
}

// TTLAt returns the configured lifetime at level z, if there is one.
func (l *LayerSettings) TTLAt(z uint8) (time.Duration, bool) {
	for _, span := range l.TTL {
		if z >= span.MinZoom && z <= span.MaxZoom {
			return span.TTL, true
		}
	}
	return 0, false
}

func (l *LayerSettings) schema() section {
	return append(section{
		{"url", one(&l.URL, layerURL)},
		{"format", formatValue{l}},
	}, l.defaultsSchema()...)
}

// defaultsSchema has the keys that may also go under defaults.
func (l *LayerSettings) defaultsSchema() section {
	return section{
		{"subdomains", many(&l.Subdomains, subdomain)},
		{"grid", gridValue{&l.grid}},
		{"tile_size", one(&l.TileSize, pixels)},
		{"zoom", zoomRange{l}},
		{"zoom_offset", one(&l.ZoomOffset, integer(-tile.MaxZoom, tile.MaxZoom))},
		{"bounds", bounds{&l.Bounds}},
		{"ttl", ttlByZoom{&l.TTL}},
		{"stale", oneTracked(&l.Stale, lifetime, &l.written.stale)},
		{"negative_ttl", oneTracked(&l.NegativeTTL, lifetime, &l.written.negativeTTL)},
		{"browser_ttl", oneTracked(&l.BrowserTTL, lifetime, &l.written.browserTTL)},
		{"ignore_no_store", one(&l.IgnoreNoStore, boolean)},
		{"empty_statuses", many(&l.EmptyStatuses, emptyStatus)},
		{"params", many(&l.Params, paramName)},
		{"secret_params", many(&l.SecretParams, paramName)},
		{"headers", headerMap(&l.Headers)},
		{"prefetch", one(&l.Prefetch, optionalBoolean)},
		{"auth", authRule{&l.Auth}},
		{"attribution", one(&l.Attribution, anyText)},
		{"metatile", one(&l.Metatile, metatileSize)},
		{"gutter", one(&l.Gutter, gutterPixels)},
		{"transparent", one(&l.Transparent, optionalBoolean)},
		{"getmap", getMapParams(&l.GetMap)},
		{"assemble", one(&l.Assemble, boolean)},
		{"edit_padding", one(&l.EditPadding, gutterPixels)},
	}
}

// EditPaddingOrDefault returns how many pixels from an edit a tile may be and still be purged.
func (l *LayerSettings) EditPaddingOrDefault() int {
	return *cmp.Or(l.EditPadding, new(defaultEditPadding))
}
