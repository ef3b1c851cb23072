package seed

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"foretile/cache/internal/region"
	"foretile/internal/acceptheader"
	"foretile/internal/query"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// browserAccept stands for what Chrome, Firefox and Safari send for an image, which all share their tiles.
const browserAccept = "image/avif,image/webp,*/*"

// hidden is shown in place of what may be a secret.
const hidden = "…"

// Catalog is the layers in force.
type Catalog interface {
	// Layer returns nil for an unknown name.
	Layer(name string) *upstream.Layer
	Choices(layer string) upstream.Choices
	// Version changes whenever the layers do.
	Version() uint64
}

// TileURL is what a client's URL for a tile means.
type TileURL struct {
	// Source is the one for Accept: */*.
	Source *upstream.Source
	At     tile.Coord
	// Target is the path and query at the tile listener, without the parameters that choose nothing, such as a layer's key.
	Target string
	// Negotiated says that the client's Accept may choose another source.
	Negotiated bool
	Warnings   []string
}

// Selected is the tiles that a selection chooses.
type Selected struct {
	// Layer is for its metadata. Source is the variant, whose grid and format may not be those of the layer's default.
	Layer  *upstream.Layer
	Source *upstream.Source
	Plan   *region.Plan
	// Variant describes Source, and holds no secret.
	Variant  Variant
	Warnings []string

	// repeatable chooses the same variant later. secrets names those of its parameters that may not be saved.
	repeatable area.Variant
	secrets    []string
	// unsettled says that the origin may yet turn out to choose tiles by Accept.
	unsettled bool
}

// Variant describes the variant of a job. docs/reference/purge-and-seed.md explains its members.
type Variant struct {
	ID      string      `json:"id"`
	Default bool        `json:"default"`
	Grid    string      `json:"grid"`
	Format  string      `json:"format,omitempty"`
	Style   string      `json:"style,omitempty"`
	Retina  bool        `json:"retina,omitempty"`
	Params  area.Params `json:"params,omitempty"`
	Accept  string      `json:"accept,omitempty"`
}

// Select finds the source and the tiles of a selection. Its errors are for the user. With mayFetch it may fetch
// the tile of selection.Like, if there is no other way to learn whether selection.Accept counts.
func (m *Manager) Select(ctx context.Context, selection area.Selection, mayFetch bool) (*Selected, error) {
	if err := selection.Check(); err != nil {
		return nil, err
	}
	chosen, err := m.selectVariant(ctx, selection.Layer, selection.Variant, mayFetch)
	if err != nil {
		return nil, err
	}
	if chosen.Plan, err = region.NewPlan(&chosen.Source.Set, &selection); err != nil {
		return nil, err
	}
	return chosen, nil
}

// selectVariant is Select without the Plan.
func (m *Manager) selectVariant(ctx context.Context, layer string, asked area.Variant, mayFetch bool) (_ *Selected, err error) {
	chosen := &Selected{repeatable: asked}
	params := queryOf(asked.Params)
	if asked.Like != "" {
		if err := m.selectLike(ctx, chosen, layer, mayFetch); err != nil {
			return nil, err
		}
		layer, params = chosen.Source.Layer, query.Parse(rawQueryOf(chosen.repeatable.Like))
	}
	if chosen.Layer = m.Layers.Layer(layer); chosen.Layer == nil {
		return nil, fmt.Errorf("the layer %q no longer exists", layer)
	}
	if asked.Like == "" {
		if chosen.Source, err = variantOf(chosen.Layer, m.Layers.Choices(layer), &asked); err != nil {
			return nil, fmt.Errorf("layer %q: %w", layer, err)
		}
	}
	shown := maps.Clone(asked.Params)
	for _, p := range params {
		switch {
		case p.Value == "" && p.IsAmbiguous(): // it has no =, so its name may be a token
			chosen.secrets = append(chosen.secrets, hidden)
		case p.MayBeSecret():
			chosen.secrets = append(chosen.secrets, p.Name)
			if shown != nil {
				shown[p.Name] = []string{hidden}
			}
		}
	}
	src, described := chosen.Source, &chosen.Variant
	described.ID, described.Grid, described.Format = shortID(src.ID), gridName(chosen.Layer, src.Grid), string(src.Format)
	described.Default = src.ID == chosen.Layer.Default.ID
	described.Style, described.Retina, described.Params = asked.Style, asked.Retina, shown
	return chosen, nil
}

// shortID is as foretile explain shows it.
func shortID(id tile.SetID) string { return hex.EncodeToString(id[:4]) }

// gridName is the name that chooses a grid, if the layer offers it on the proxy's own routes.
func gridName(layer *upstream.Layer, grid *tile.Grid) string {
	for _, set := range layer.MatrixSets() {
		if set.Grid.SameTiles(grid) && set.Grid.TileSize == grid.TileSize {
			return set.Name
		}
	}
	return grid.Name
}

// selectLike sets the source from a client's URL. layer may be "".
func (m *Manager) selectLike(ctx context.Context, chosen *Selected, layer string, mayFetch bool) error {
	if m.ReadURL == nil {
		return errors.New("like needs a proxy, to read the URL")
	}
	url, err := m.ReadURL(ctx, chosen.repeatable.Like)
	if err != nil {
		return err
	}
	if layer != "" && layer != url.Source.Layer {
		return fmt.Errorf("the URL is a tile of the layer %q, and not of %.200q", url.Source.Layer, layer)
	}
	chosen.Source, chosen.repeatable.Like, chosen.Warnings = url.Source, url.Target, url.Warnings
	if !url.Negotiated {
		return nil
	}
	return m.negotiate(ctx, chosen, url.At, mayFetch)
}

// negotiate goes on to the source for the client's Accept, if the origin chooses tiles by it. It learns that
// as a client's request does, from a tile.
func (m *Manager) negotiate(ctx context.Context, chosen *Selected, at tile.Coord, mayFetch bool) error {
	plain, header := chosen.Source, chosen.repeatable.Accept
	if header == "browser" {
		header = browserAccept
	}
	accept := acceptheader.Parse(header)
	for _, src := range slices.Compact([]*upstream.Source{plain, plain.PeekForAccept(accept)}) {
		if src != nil && plain.MayVary() {
			if stored, _ := m.Cache.Peek(ctx, src, at); stored != nil {
				plain.NoteVary(stored)
			}
		}
	}
	if mayFetch && accept != "" && plain.MayVary() {
		if got, err := m.Cache.Render(ctx, plain, at, func() {}); err == nil && got.Tiles[at] != nil {
			plain.NoteVary(got.Tiles[at])
		}
	}
	chosen.unsettled = plain.MayVary()
	if !plain.Varies() {
		return nil
	}
	if chosen.Source = plain.ForAccept(accept); chosen.Source == nil {
		return errors.New("the layer has no room for another Accept value, so that client's requests are not cached")
	}
	chosen.Variant.Accept = string(accept)
	if header == "" && plain.PeekForAccept(acceptheader.Parse(browserAccept)) != plain {
		chosen.Warnings = append(chosen.Warnings, "The origin chooses tiles by the Accept header, and these are the ones for */*. "+
			"For web browsers add --accept browser, and for another client give --accept its header.")
	}
	return nil
}

func rawQueryOf(target string) string {
	_, rawQuery, _ := strings.Cut(target, "?")
	return rawQuery
}
