package discover

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"foretile/internal/budget"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

const (
	sharedAtOnce = 8 // fetches
	// maxAssetSize is for all that is cached but capabilities and the documents that discovery reads.
	maxAssetSize = 8 << 20
)

var (
	errNotShared    = errors.New("the answer is not one to keep for everyone")
	errWrongContent = errors.New("the answer is an error page, or is cut short")
)

// isFailure tells an origin in trouble from one that has withdrawn what was asked for.
func isFailure(err error) bool {
	status := statusOf(err)
	return isOutage(err) || status >= http.StatusInternalServerError || status == http.StatusRequestTimeout || errors.Is(err, errWrongContent)
}

// refresh fetches the resource for all clients, and updates the cache. older may be nil.
func (r *Resource) refresh(older *entry) (*entry, error) {
	s, key, began := r.server, r.cacheKey(), time.Now()
	fetched := &entry{group: group{hasQuery: r.query != ""}, fetched: began}
	err := r.fill(fetched, older)
	if time.Since(began) < maxDocumentWait {
		s.slowUntil.Store(0)
	}
	switch {
	case err == nil:
		s.documents.put(key, fetched)
	case errors.Is(err, errNotShared):
		s.documents.put(key, &entry{group: group{kind: unsharedKind}, fetched: began})
	case !isFailure(err):
		s.documents.drop(key)
	case older != nil:
		older.failed.Store(time.Now().UnixNano())
	}
	return fetched, err
}

// fill gives a new entry its kind and parts.
func (r *Resource) fill(e, older *entry) (err error) {
	s := r.server
	if !s.fetching.Enter(s.running) {
		return &fetch.Error{Message: "too many documents are being fetched"}
	}
	defer s.fetching.Leave()
	ctx := s.running
	if s.budget != nil {
		var claim *budget.Claim
		ctx, claim = s.budget.NewClaim(ctx, 0)
		defer claim.Release()
	}
	var olderParts [2]*answer
	if older != nil {
		copy(olderParts[:], older.parts)
	}
	if r.Role == ogc.Sprite {
		e.kind = spriteKind
		e.parts, err = r.fetchSprite(ctx, olderParts)
		return err
	}
	fetched, err := r.fetchPart(ctx, r.path, olderParts[0])
	if err != nil {
		return err
	}
	e.parts = []*answer{fetched}
	switch r.Role {
	case ogc.Glyphs:
		e.kind = glyphsKind
	case ogc.Legend:
		e.kind = legendKind
	case ogc.Data:
		e.kind = dataKind
	default:
		v := s.View()
		e.kind, e.sprites = documentKindOf(fetched.body), v.Index.SpritesOf(r.path, fetched.body)
		for _, d := range v.found.documents {
			if d.digest == fetched.digest { // one copy will do
				fetched.body = d.body
			}
		}
	}
	return nil
}

// fetchPart asks for one answer, or whether older, which may be nil, is still right.
// The operator's credentials go only to paths that the origin advertises.
func (r *Resource) fetchPart(ctx context.Context, path string, older *answer) (*answer, error) {
	s := r.server
	ask := request{address: s.origin.PublicURL(s.origin.Root, path, r.query), withCredentials: r.Trusted, limit: maxAssetSize, timeouts: 1, older: older}
	if r.Trusted {
		ask.address = s.origin.URL(path, r.query)
	}
	if r.Role == ogc.Shared {
		ask.limit, ask.timeouts = ogc.MaxDocumentSize, documentTimeouts
	}
	// A style's relative links would lead elsewhere from its new place, so the client has to go there itself.
	ask.noRedirects = r.Role == ogc.Likely
	a, err := s.send(ctx, ask)
	switch {
	case errors.Is(err, ogc.ErrTooLarge), err == nil && !a.isShareable(r.Role == ogc.Shared && documentKindOf(a.body) == capabilitiesKind):
		return nil, errNotShared
	case err != nil && statusOf(err) == http.StatusOK:
		return nil, fmt.Errorf("%w: %w", errWrongContent, err)
	case err != nil || a.confirmed:
		return a, err
	}
	return a, r.inspect(ctx, path, a)
}
