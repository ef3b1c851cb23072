package pipeline

import (
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"foretile/cache"
	"foretile/internal/explain"
	"foretile/internal/query"
	"foretile/proxy/internal/protocol"
	"foretile/proxy/internal/urlshape"
	"foretile/upstream"
)

// maxParamsTried bounds the parameters that variantParams looks into.
const maxParamsTried = 64

func (p *Pipeline) describeTile(a *explain.Answer, x *exchange) {
	source, at := x.route.Source, x.route.Coord
	a.Host, a.Grid, a.Format = source.Host(), source.Grid.Name, string(source.Format)
	a.Variant, a.VariantParams = hex.EncodeToString(source.ID[:4]), p.variantParams(x)
	a.Tile = &explain.Coord{Z: at.Z, X: at.X, Y: at.Y}
	if x.variesByAccept {
		a.Notes = append(a.Notes, "The origin chooses tiles by `Accept`, so that header is part of the variant.")
	}
}

// variantParams names the parameters without which the URL is the same tile in another variant.
// It finds them by routing the URL without each.
func (p *Pipeline) variantParams(x *exchange) (names []string) {
	path, rawQuery, _ := strings.Cut(x.target, "?")
	params := query.Parse(rawQuery)
	var whole, without protocol.Route
	p.router.Route(&whole, x.method, x.target) // x.route has the source for the client's Accept
	for _, param := range params[:min(len(params), maxParamsTried)] {
		p.router.Route(&without, x.method, path+"?"+params.Without(param.Name).Raw())
		sameTile := without.Kind == protocol.Tile && without.LayerName == whole.LayerName && without.Coord == whole.Coord
		if name := urlshape.ParamName(param); sameTile && without.Source.ID != whole.Source.ID && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func describeInspection(a *explain.Answer, found *cache.Inspection) {
	now := time.Now().UnixNano()
	for _, held := range found.Copies {
		freshness := explain.Freshness{
			State: string(held.State), Age: max(now-held.Tile.FetchStarted, 0) / int64(time.Second), TTL: max(held.FreshUntil-now, 0) / int64(time.Second),
		}
		a.Copies = append(a.Copies, explain.Copy{Tier: held.In.String(), Freshness: freshness, Status: int(held.Tile.Status), Bytes: len(held.Tile.Body)})
		if held.State == cache.CopyFresh || held.State == cache.CopyStale {
			a.Tiers = append(a.Tiers, held.In.String())
		}
		if a.Freshness == nil || held.In == found.Result.From {
			a.Freshness = &freshness
		}
	}
	if last := found.Unstored; last != nil && found.Result.Outcome != cache.Hit {
		a.Reason, a.LastFetch = string(last.Reason), last.Time.UTC()
		a.Cause, a.Advice = describeUnstored(last)
		if last.Failure != nil && last.Failure.OriginText != "" {
			a.Notes = append(a.Notes, "The origin said: "+last.Failure.OriginText)
		}
	}
}

func describeUnstored(last *cache.Unstored) (cause, advice string) {
	switch {
	case last.Failure != nil && last.Failure.Mistake:
		return last.Failure.Message, "Check the request's style, format and other parameters."
	case last.Failure != nil:
		return last.Failure.Message, "Look at the origin's health on the dashboard, and try it with `foretile check`."
	case last.Reason == upstream.TooLarge:
		return "The tile needs over half of the memory tier.", "Raise `cache.memory.size`, or add a disk or Redis."
	case last.Reason == upstream.NoStore:
		return "The origin sent `Cache-Control: no-store`.", "Change that header at the origin, or set `ignore_no_store` on the layer."
	}
	return "The origin sent `Cache-Control: private` or `Vary: *`.", "If the tile is the same for all users, change that header at the origin."
}
