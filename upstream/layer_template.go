package upstream

import (
	"strconv"
	"strings"

	"foretile/config"
	"foretile/internal/query"
	"foretile/internal/urltemplate"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

func (s *Scope) templateLayer(name string, settings *config.LayerSettings, version uint64) *Layer {
	template, values, _ := settings.Template()
	sample := template.Expand(tile.Coord{}, values)
	format, extension := settings.TileFormat()
	set := tile.Set{Layer: name, Grid: values.Grid, Limits: templateLimits(settings, values)}
	fingerprint := templateFingerprint(settings, template)
	_, ownQuery, _ := strings.Cut(sample, "?")
	// A client's guess at a secret is ignored, since a refusal would tell a wrong one from the right one.
	fixed := query.Parse(ownQuery).Without(settings.Params...).Without(settings.SecretParams...)
	layer := s.configuredLayer(settings, extension, template.Has("r"), fixed, version, func(retina bool, params string) *Source {
		values, format, variant := values, format, "?"+params
		values.Retina = retina
		if retina {
			variant = "@2x" + variant
		}
		if strings.Contains(strings.ToLower(params), "format=") {
			format = ""
		}
		source := newSource(set, format, settings, variant, fingerprint)
		choice := fetch.Configured
		if params != "" {
			choice = fetch.Unlisted
		}
		address := func(at tile.Coord, box *tile.Box) string {
			return withParams(template.ExpandBox(at, box, values), params)
		}
		// The origin's errors are not passed on, since any part of a template may be a secret.
		if settings.SetsBlock() && template.TakesAnyBox() {
			size, gutter := settings.Block()
			if m := newMetatiles(address, set.Grid, format, size, gutter, 0); m != nil {
				return source.useMetatiles(s.client, m, choice, nil)
			}
		}
		return source.useHTTP(s.client, address, choice, nil)
	})
	if settings.Bounds == tile.World {
		layer.Bounds = values.Grid.Bounds()
	}
	return layer
}

// templateLimits leaves out the levels for which the origin has no name.
func templateLimits(settings *config.LayerSettings, values urltemplate.Values) tile.Limits {
	limits, end := make(tile.Limits, min(len(values.Grid.Levels), int(settings.MaxZoom)+1)), 0
	for z := int(settings.MinZoom); z < len(limits); z++ {
		if name, _ := values.Level(uint8(z)); name == "" {
			continue
		}
		limits[z], end = values.Grid.Around(settings.Bounds, uint8(z)), z+1
	}
	return limits[:end]
}

// templateFingerprint holds all that chooses the URL of a tile, less its secrets. Stored keys depend on it.
func templateFingerprint(settings *config.LayerSettings, template *urltemplate.Template) string {
	address, set := settings.URL, settings.MatrixSet()
	location, rawQuery, _ := strings.Cut(address, "?")
	if own := query.Parse(rawQuery); own.Has(settings.SecretParams...) {
		address = strings.TrimSuffix(location+"?"+own.Without(settings.SecretParams...).Raw(), "?")
	}
	fingerprint := address + "\n" + strconv.Itoa(settings.ZoomOffset)
	if grid := set.Fingerprint(); grid != "" {
		fingerprint += "\ngrid " + grid
	}
	if template.Has("size") {
		fingerprint += "\nsize " + strconv.Itoa(set.Grid.TileSize)
	}
	return fingerprint
}
