package catalog

import (
	"maps"
	"slices"
	"strings"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream"
)

// Spec describes one variant of a layer.
type Spec struct {
	Layer    string
	Settings *config.Layer
	// Variant and Fingerprint are part of every stored key. Variant tells the layer's
	// variants apart, and Fingerprint changes when the layer's source does.
	Variant, Fingerprint string
	Grid                 *tile.Grid
	Limits               tile.Limits
	Format               string // the media type to expect, or empty
	// URL is also called once with the zero Coord, to learn the host.
	URL func(tile.Coord) string
}

// NewSource returns the source for a spec. A source has its own circuit breakers, so keep it.
func NewSource(client *upstream.Client, spec Spec) *upstream.Source {
	// Headers can choose the map, as an account's token does.
	fingerprint := []string{spec.Fingerprint}
	for _, name := range slices.Sorted(maps.Keys(spec.Settings.Headers)) {
		if lower := strings.ToLower(name); lower != "user-agent" && lower != "referer" {
			fingerprint = append(fingerprint, lower+": "+spec.Settings.Headers[name])
		}
	}
	return &upstream.Source{
		Set:      tile.Set{ID: tile.NewSetID(spec.Layer, spec.Variant, strings.Join(fingerprint, "\n")), Layer: spec.Layer, Grid: spec.Grid, Limits: spec.Limits},
		Settings: spec.Settings,
		Origin:   client.NewEndpoint(upstream.EndpointSpec{Layer: spec.Layer, Settings: spec.Settings, Format: spec.Format, URL: spec.URL}),
	}
}
