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
	errLoginPage    = &fetch.Error{Status: http.StatusFound, Message: "the origin redirects to a web page"}
)

// assetKinds has the cached roles that are not documents.
var assetKinds = map[ogc.Role]entryKind{ogc.Sprite: spriteKind, ogc.Glyphs: glyphsKind, ogc.Legend: legendKind, ogc.SourceData: dataKind}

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
		r.withdraw(began)
	case older != nil:
		older.failed.Store(time.Now().UnixNano())
	}
	return fetched, err
}

// withdraw makes sure that no older copy is served of what the origin has refused at a given time.
func (r *Resource) withdraw(refused time.Time) {
	if discovered := r.discovered(); discovered != nil && discovered.kind == documentKind {
		r.server.documents.put(r.cacheKey(), &entry{group: group{kind: withdrawnKind}, fetched: refused})
	} else {
		r.server.documents.drop(r.cacheKey())
	}
}

// kindOf returns the kind of an entry for the resource, given its first part.
func (r *Resource) kindOf(first *answer) entryKind {
	if kind, isAsset := assetKinds[r.Role]; isAsset {
		return kind
	}
	return documentKindOf(first.body)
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
	// A URL's role changes when a style stops naming it. A 304 would then skip the checks of its new role.
	if older != nil && older.hasContent() && older.kind == r.kindOf(older.parts[0]) {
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
	e.kind, e.parts = r.kindOf(fetched), []*answer{fetched}
	if r.Role.IsDocument() {
		v := s.View()
		e.sprites = v.Index.SpritesOf(r.path, fetched.body)
		for _, d := range v.found.documents {
			if d.digest == fetched.digest { // one copy will do
				fetched.body = d.body
				e.sharesText = e.kind == capabilitiesKind && r.discovered() != nil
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
	if r.Role == ogc.KnownDocument {
		ask.limit, ask.timeouts = ogc.MaxDocumentSize, documentTimeouts
	}
	// A style's relative links would lead elsewhere from its new place, so the client has to go there itself.
	ask.noRedirects = r.Role == ogc.LikelyDocument
	a, err := s.send(ctx, ask)
	switch {
	case errors.Is(err, ogc.ErrTooLarge):
		return nil, errNotShared
	case err != nil && statusOf(err) == http.StatusOK:
		return nil, fmt.Errorf("%w: %w", errWrongContent, err)
	case err != nil:
		return nil, err
	case !a.isShareable(r.Role == ogc.KnownDocument && documentKindOf(a.body) == capabilitiesKind):
		return nil, errNotShared
	case a.confirmed:
		return a, nil
	}
	err = r.inspect(ctx, path, a)
	if errors.Is(err, errWrongContent) && a.isLoginPage() {
		return nil, errLoginPage
	}
	return a, err
}
