package pipeline

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"foretile/internal/bypass"
	"foretile/internal/explain"
	"foretile/proxy/internal/assemble"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

const discoveryNote = "A real request would first have the origin's layers discovered again, in case this one is new."

// Explain says how a request would be answered, by a dry run of decide. Only its method, URL and
// headers count. baseURL is how clients reach the proxy.
func (p *Pipeline) Explain(r *http.Request, baseURL string) explain.Answer {
	a := explain.Answer{Tiers: []string{}, Copies: []explain.Copy{}}
	target, note := p.targetAtProxy(r.URL, baseURL)
	if note != "" {
		a.Notes = append(a.Notes, note)
	}
	x := &exchange{
		sender: &sender{settings: p.settings.Load()}, method: r.Method, target: target, arrived: time.Now(), dryRun: &dryRun{},
	}
	p.readHeaders(x, r)
	p.decide(r.Context(), x)

	p.describeRoute(&a, x)
	switch x.action {
	case sendTile:
		a.Kind, a.Cache = explain.Tile, x.dryRun.tile.Result.Outcome.String()
		describeInspection(&a, x.dryRun.tile)
	case sendMap:
		a.Kind, a.Cache = explain.Map, x.drawn.Outcome.String()
		a.Map.Cached = x.dryRun.cachedTiles
	case passThrough:
		explainRelayed(&a, x)
	case sendRefusal:
		p.explainRefusal(r.Context(), &a, x)
	default:
		a.Kind = explain.Own
	}
	return a
}

func (p *Pipeline) describeRoute(a *explain.Answer, x *exchange) {
	r := &x.route
	if r.Scope == nil { // it was refused before it was routed
		return
	}
	scope := r.Scope
	if r.LayerName != "" {
		scope, _ = p.catalog.ScopeOf(r.LayerName)
	}
	a.Origin, a.Layer, a.Auth = strings.TrimPrefix(scope.Mount(), "/"), r.LayerName, describeAuth(x.dryRun)
	if origin, err := url.Parse(scope.Config().Origin); err == nil && r.FromSite {
		a.Host = origin.Host
	}
	switch r.Kind {
	case protocol.Tile:
		p.describeTile(a, x)
	case protocol.Map:
		describeMap(a, r.Map)
	}
}

func describeAuth(found *dryRun) string {
	var layers []string
	for _, part := range found.guarded {
		layers = append(layers, part.Layer)
	}
	slices.Sort(layers)
	layers = slices.Compact(layers)
	if len(layers) == 0 {
		return "none needed"
	}
	const maxNamed = 5
	text := "needed for " + strings.Join(layers[:min(len(layers), maxNamed)], ", ")
	if len(layers) > maxNamed {
		text += fmt.Sprintf(" and %d more", len(layers)-maxNamed)
	}
	if found.needsService {
		text += "; auth.url would be asked (or jwks_url, for a token's new key), and the rest assumes that it says yes"
	}
	return text
}

func (p *Pipeline) explainRefusal(ctx context.Context, a *explain.Answer, x *exchange) {
	r := &x.route
	a.Kind, a.Status, a.Cause = explain.Refused, r.Refusal.Status, r.Refusal.Message()
	switch {
	case a.Status == http.StatusUnauthorized, a.Status == http.StatusForbidden:
		a.Advice = "Send credentials that the layer's `auth` accepts."
		if r.Kind == protocol.Tile { // the operator may see what the client may not
			found := p.cache.Inspect(ctx, r.Source, r.Coord)
			found.Unstored = nil
			describeInspection(a, &found)
		}
	case a.Status == http.StatusServiceUnavailable:
		a.Advice = bypass.Undiscovered.Advice()
	case strings.Contains(r.Path, "%7B") && strings.Contains(r.Path, "%7D"):
		a.Advice = "If this is a template, put a tile's numbers in place of {z}, {x} and {y}."
	case r.UnknownLayer:
		a.Advice = "Check the layer's name against /api/layers, or add the layer to the config."
		if p.scopeAsked(r).Site() != nil {
			a.Notes = append(a.Notes, discoveryNote)
		}
	case r.LayerName != "":
		a.Advice = describeLayer(p.catalog.Layer(r.LayerName))
	}
}

// describeLayer says what a client may ask of a layer.
func describeLayer(layer *upstream.Layer) string {
	if layer == nil {
		return ""
	}
	first, last := layer.Zooms()
	b := layer.Bounds
	return fmt.Sprintf("Correct the URL. The layer has zoom %d to %d of %s, within %.4f,%.4f,%.4f,%.4f.",
		first, last, layer.Default.Grid.Name, b.West, b.South, b.East, b.North)
}

func describeMap(a *explain.Answer, m *assemble.Map) {
	first := &m.Layers[0]
	a.Host, a.Grid, a.Format = first.Source.Host(), first.Source.Grid.Name, string(first.Source.Format)
	a.Variant = hex.EncodeToString(first.Source.ID[:4])
	a.Map = &explain.MapTiles{Level: first.Level, Tiles: m.TileCount(), Resampled: !first.LinesUp()}
}
