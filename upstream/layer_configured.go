package upstream

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"foretile/config"
	"foretile/internal/query"
	"foretile/tile"
)

const maxBlockSize = 16

// checkLayers says why a config's layers cannot be used, if they cannot.
func (s *Scope) checkLayers(cfg *config.Config) error {
	for name, settings := range cfg.Layers {
		if _, _, err := settings.Template(); err != nil {
			return fmt.Errorf("layer %q: %w", name, err)
		}
	}
	for name := range cfg.Supplied {
		if _, given := s.supplied[name]; !given {
			return fmt.Errorf("layer %q: the config says that the program supplies it, but it was not given", name)
		}
	}
	for name, supplied := range s.supplied {
		switch {
		case cmp.Or(cfg.Layers[name], cfg.Discovered[name]) != nil:
			return fmt.Errorf("layer %q is supplied, but the config has another of that name: list it in config.Inputs.Supplied", name)
		case strings.Trim(name, ".") == "" || strings.Contains(name, "/"):
			return fmt.Errorf("layer %q: a supplied layer's name must be one part of a path", name)
		case supplied.Origin == nil || supplied.TileSize < 0 || supplied.BlockSize < 0 || supplied.BlockSize > maxBlockSize:
			return fmt.Errorf("layer %q needs an Origin, a TileSize from 0 up and a BlockSize from 0 to %d", name, maxBlockSize)
		}
	}
	return nil
}

// configuredLayers returns the layers that need no discovery, for a config that has passed Check.
func (s *Scope) configuredLayers(cfg *config.Config, version uint64) (layers []*Layer) {
	for name, settings := range cfg.Layers {
		layer := s.templateLayer(s.fullName(name), settings, version)
		layer.Name = name
		layers = append(layers, layer)
	}
	for name, supplied := range s.supplied {
		layers = append(layers, s.suppliedLayer(name, cmp.Or(cfg.Supplied[name], &cfg.Defaults), supplied, version))
	}
	return layers
}

func (s *Scope) suppliedLayer(name string, settings *config.LayerSettings, supplied Supplied, version uint64) *Layer {
	grid := tile.WebMercator.WithTileSize(cmp.Or(supplied.TileSize, tile.WebMercator.TileSize))
	set := tile.Set{Layer: name, Grid: grid, Limits: grid.Limits(settings.Bounds, settings.MinZoom, settings.MaxZoom)}
	return s.configuredLayer(settings, supplied.Format.Extension(), false, nil, version, func(_ bool, params string) *Source {
		source := newSource(set, supplied.Format, settings, "?"+params, supplied.Revision+"\n0") // as for a template with no zoom_offset
		source.setOrigin(s.client, cmp.Or(supplied.Host, name), suppliedOrigin{supplied, s.client, params})
		source.blockSize = uint8(max(supplied.BlockSize, 1))
		return source
	})
}

// configuredLayer returns a layer whose variants are its scale and the parameters that its settings allow.
// fixed are the parameters of its URL that clients cannot replace.
func (s *Scope) configuredLayer(settings *config.LayerSettings, extension string, hasRetina bool, fixed query.Query, version uint64, build func(retina bool, params string) *Source) *Layer {
	plain := build(false, "")
	allowed := slices.DeleteFunc(slices.Clone(settings.Params), func(name string) bool {
		return slices.ContainsFunc(settings.SecretParams, func(secret string) bool { return strings.EqualFold(secret, name) })
	})
	var retina *Source
	if hasRetina {
		retina = build(true, "")
	}
	return &Layer{
		Metadata: tile.Metadata{Name: plain.Layer, Title: plain.Layer, Attribution: settings.Attribution, Bounds: settings.Bounds},
		Settings: settings, Grids: []*tile.Grid{plain.Grid}, Default: plain, Extension: extension,
		variant: func(v Variant) (*Source, *ParamError) {
			if len(fixed) > 0 {
				if err := checkParams(query.Parse(v.Query), fixed, func(query.Param) bool { return false }); err != nil {
					return nil, err
				}
			}
			asked, _ := tile.FormatOf(v.Extension)
			switch params := forwardedParams(v.Query, allowed); {
			case v.Extension != "" && plain.Format != "" && asked != plain.Format, v.Retina && !hasRetina:
				return nil, nil
			case params != "":
				key := fmt.Sprintf("configured %d %q %t %s", version, plain.Layer, v.Retina, params)
				return s.variant(key, func() *Source { return build(v.Retina, params) }), nil
			case v.Retina:
				return retina, nil
			}
			return plain, nil
		},
	}
}
