package pipeline

import (
	"context"
	"net/http"

	"foretile/internal/budget"
	"foretile/upstream"
)

// inflate unzips a tile for a client that does not accept gzip, unless the client has that copy already. It may wait briefly
// for memory, or for another request that unzips the same tile. A shared exchange must not, so it only gets the action inflateTile.
func (p *Pipeline) inflate(ctx context.Context, x *exchange) {
	t := x.result.Tile
	etag := appendETag(nil, t.Digest, true)
	if t.Status != http.StatusOK || x.hasETag(etag) {
		return
	}
	if x.shared {
		x.action = inflateTile
		return
	}
	defer x.result.Release()
	x.action = sendTile
	name := x.route.Source.Key(x.route.Coord).Append(etag)
	err := x.result.DetachPipe().Fill()
	if err == nil {
		x.plain, x.plainHold, err = p.inflater.Inflate(ctx, x.client, string(name), t.Body)
	}
	if err != nil {
		p.fail(x, upstream.Describe(err))
	}
}

// takeHold returns the share of the memory budget that renderTile's body takes. Release it once the body is sent.
func (x *exchange) takeHold() budget.Releaser {
	if x.plainHold != nil {
		return x.plainHold
	}
	return x.result.Detach()
}
