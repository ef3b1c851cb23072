package pipeline

import (
	"context"
	"net/http"

	"foretile/internal/budget"
	"foretile/upstream"
)

// inflate makes the plain copy of a gzipped tile, unless the client has that already. It may wait
// briefly for room, or for another request's copy, so for a shared exchange it only notes that the work is still to do.
func (p *Pipeline) inflate(ctx context.Context, x *exchange) {
	t := x.result.Tile
	etag := appendETag(nil, t.Digest, true)
	if t.Status != http.StatusOK || x.holds(etag) {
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

// takeHold returns the room of the body that renderTile gives, to be released once that is sent.
func (x *exchange) takeHold() budget.Releaser {
	if x.plainHold != nil {
		return x.plainHold
	}
	return x.result.Detach()
}
