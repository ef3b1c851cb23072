package upstream

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// expectsTile reports whether the origin can be expected to have a tile. On the origin's own URLs, a client can ask
// beyond the advertised limits, or at an unadvertised URL that has never given a tile.
func (s *Source) expectsTile(request *Request) bool {
	return request.gaveTileBefore() || s.Limits.Contains(request.Tiles[0]) && (s.gaveTile == nil || s.gaveTile.Load())
}

func (r *Request) gaveTileBefore() bool { return r.Stale != nil && r.Stale.Status == http.StatusOK }

// checkIsTile is for a URL that only looks like a tile's. Until it has given a tile, any other answer is an error that has
// the client's own request pass through. The URL might be a command, or one user's data, and its answer must then not be cached.
func (s *Source) checkIsTile(block *Fetched, request *Request) error {
	if !s.mayNotBeTiles || s.gaveTile.Load() || request.gaveTileBefore() {
		return nil
	}
	t := block.Tiles[request.Tiles[0]]
	isMessage := strings.HasPrefix(http.DetectContentType(t.Body), "text/") && !strings.Contains(string(s.Format), "json")
	if t.Status == http.StatusOK && !isMessage {
		return nil
	}
	return &Error{Reason: fetch.ErrorDocument, Status: block.Status, Mistake: true, Personal: true, Message: "the origin has given no tile at a URL of this shape"}
}

// blameRequest marks the failure of a tile that the origin was not expected to have as the client's mistake. The origin
// then stays healthy, no other tile is held back, and the client's own request passes through to get the origin's answer.
func (s *Source) blameRequest(err error, request *Request) error {
	failure, isAnswer := errors.AsType[*Error](err)
	if !isAnswer || s.expectsTile(request) {
		return err
	}
	switch failure.Status {
	case 0, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return err // which is about the origin, and not about the tile
	}
	if failure.Reason == fetch.NoRoom || failure.Reason == fetch.Timeout {
		return err
	}
	blamed := *failure
	blamed.Mistake, blamed.Personal = true, true
	return &blamed
}

// noteAnswer records that an unadvertised URL has given a tile. For a tile beyond the
// limits, it keeps the origin's TileOutOfRange report as the body of the 404 that is stored.
func (s *Source) noteAnswer(at tile.Coord, t *tile.Tile, block *Fetched) {
	if s.gaveTile != nil && t.Status == http.StatusOK {
		s.gaveTile.Store(true)
	}
	if report := block.outOfRange; report != nil && !s.Limits.Contains(at) {
		t.Body, t.ContentType = report.Body, cmp.Or(report.ContentType, "text/xml")
	}
}
