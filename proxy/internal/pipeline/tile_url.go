package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"foretile/cache"
	"foretile/internal/bypass"
	"foretile/internal/query"
	"foretile/proxy/internal/protocol"
	"foretile/tile"
	"foretile/upstream"
)

// maxTileURLParams bounds the work of finding which of a URL's parameters count.
const maxTileURLParams = 128

// ReadTileURL says which source a client's URL is a tile of, for a job that is to seed or export its variant. The URL
// is whole, or starts with a slash. The layer's auth is not checked, since the caller is the operator. No error
// quotes the URL, which may hold a key.
func (p *Pipeline) ReadTileURL(ctx context.Context, address string) (found cache.TileURL, _ error) {
	given, err := url.ParseRequestURI(address)
	if err != nil || strings.Count(given.RawQuery, "&") >= maxTileURLParams {
		return found, fmt.Errorf("the URL is malformed, or has over %d parameters", maxTileURLParams)
	}
	x := &exchange{sender: &sender{settings: p.settings.Load()}, method: http.MethodGet, mayWait: true}
	if given.User != nil { // which a client sends as this header
		x.add("Authorization", "Basic")
	}
	var note string
	x.target, note = p.targetAtProxy(given, cmp.Or(x.settings.PublicURL, "http://the-proxy"))
	if note != "" && p.scopeAt(given) == nil {
		return found, fmt.Errorf("the URL is not one of the proxy's: %s is the origin of a layer with a URL template, so name that layer instead", given.Host)
	}
	if note != "" {
		found.Warnings = append(found.Warnings, "The URL names the origin's host. Only clients that ask the proxy for it get these tiles.")
	}
	p.findRoute(ctx, x)
	if err := p.whyNotATile(x); err != nil {
		return found, err
	}
	found.Source, found.At = tileOf(&x.route)
	found.Negotiated, found.Target = x.route.FromSite && x.route.Kind == protocol.Tile, p.withoutUnusedParams(x)
	return found, nil
}

// tileOf returns a route's tile, or one of those that its map of one layer is assembled from. The source is nil for any other route.
func tileOf(r *protocol.Route) (*upstream.Source, tile.Coord) {
	switch {
	case r.Kind == protocol.Tile:
		return r.Source, r.Coord
	case r.Kind != protocol.Map || len(r.Map.Layers) != 1:
		return nil, tile.Coord{}
	}
	layer := &r.Map.Layers[0]
	for at := range layer.Tiles() {
		return layer.Source, at
	}
	return layer.Source, tile.Coord{}
}

// whyNotATile returns nil if a routed request would be answered from the cache.
func (p *Pipeline) whyNotATile(x *exchange) error {
	switch r := &x.route; {
	case (r.UnknownLayer || r.Kind == protocol.PassThrough) && !p.scopeAsked(r).Complete():
		return cache.ErrUndiscovered
	case r.Kind == protocol.PassThrough, r.FromSite && (r.Private || x.hasOriginCredentials(r.Scope)):
		reason, detail := x.bypassReason(), r.Cause
		if reason == bypass.Credentials {
			detail = x.credentialName()
		}
		if detail != "" {
			detail = ": " + detail
		}
		return fmt.Errorf("the URL is not cached (%s%s). %s %s", reason, detail, reason.Cause(), reason.Advice())
	case r.Kind == protocol.Tile, r.Kind == protocol.Map && len(r.Map.Layers) == 1:
		return nil
	case r.Kind == protocol.Map:
		return errors.New("the map is assembled from the tiles of several layers, or of none; give a URL with one name in LAYERS, for each in turn")
	case r.Kind != protocol.Refused:
		return errors.New("the URL is not that of a tile; copy one that a client sends for a tile, say from a browser's network log")
	case strings.Contains(r.Path, "%7B") || strings.Contains(r.Query, "{"):
		return errors.New("the URL is a template; put a tile's numbers in place of {z}, {x} and {y}")
	case r.LayerName != "":
		return fmt.Errorf("the proxy refuses the URL: %s. %s", r.Refusal.Message(), describeLayer(p.catalog.Layer(r.LayerName)))
	default:
		return fmt.Errorf("the proxy refuses the URL: %s", r.Refusal.Message())
	}
}

// withoutUnusedParams returns a tile's target without the parameters that choose nothing, such as a layer's key or
// one that the origin's URL has already. A choice that happens to be the default stays, since a default can move.
func (p *Pipeline) withoutUnusedParams(x *exchange) string {
	path, rawQuery, _ := strings.Cut(x.target, "?")
	join := func(params ...string) string { return strings.TrimSuffix(path+"?"+strings.Join(params, "&"), "?") }
	given, givenAt := tileOf(&x.route)
	read := func(target string) (isTile, isSame bool) {
		var r protocol.Route
		p.router.Route(&r, x.method, target)
		source, at := tileOf(&r)
		return source != nil, source != nil && source.ID == given.ID && at == givenAt && r.Kind == x.route.Kind && r.FromSite == x.route.FromSite
	}
	kept := query.Parse(rawQuery)
	for _, param := range query.Parse(rawQuery) {
		rest := kept.Without(param.Name)
		if _, isSame := read(join(rest.Raw())); !isSame {
			continue
		}
		isTile, isSame := read(join(rest.Raw(), query.Query{query.New(param.Name, param.Value+"0")}.String()))
		if isChoice := isTile && !isSame; !isChoice || param.MayBeSecret() {
			kept = rest
		}
	}
	return join(kept.Raw())
}
