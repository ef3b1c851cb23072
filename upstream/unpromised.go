package upstream

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// expectsTile reports whether the origin can be expected to have a tile. On its own URLs, a client
// can ask beyond the advertised limits, or in a shape that has yet to give a tile.
func (s *Source) expectsTile(request *Request) bool {
	return request.gaveTileBefore() || s.Limits.Contains(request.Tiles[0]) && (s.gaveTile == nil || s.gaveTile.Load())
}

func (r *Request) gaveTileBefore() bool { return r.Stale != nil && r.Stale.Status == http.StatusOK }

// checkIsTile has the client's own request pass through, unless the URL gives a tile or has given one. It may be
// no tile service's, and to keep its "done" or "not found" would swallow a command, or hide one user's data.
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

// blameRequest keeps the origin's answer for a tile that it never promised from counting against it. Its health
// stays, no other tile is held back, and the client's own request passes through to get that answer as it is.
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
	excused := *failure
	excused.Mistake, excused.Personal = true, true
	return &excused
}

// noteAnswer learns that a shape has tiles. Beyond the limits, it keeps a TileOutOfRange report as the body of the 404 that is stored for it.
func (s *Source) noteAnswer(at tile.Coord, t *tile.Tile, block *Fetched) {
	if s.gaveTile != nil && t.Status == http.StatusOK {
		s.gaveTile.Store(true)
	}
	if report := block.outOfRange; report != nil && !s.Limits.Contains(at) {
		t.Body, t.ContentType = report.Body, cmp.Or(report.ContentType, "text/xml")
	}
}
