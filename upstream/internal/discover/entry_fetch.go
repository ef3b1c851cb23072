package discover

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"net/http"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"

	"foretile/internal/budget"
	"foretile/tile"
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
		ask.limit, ask.timeouts, ask.older = ogc.MaxDocumentSize, documentTimeouts, nil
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

// inspect refuses an answer that is not what was asked for, and readies one without URLs for sending as it is.
func (r *Resource) inspect(ctx context.Context, path string, a *answer) error {
	isData := fetch.IsJSONData(a.body)
	switch {
	case r.Role == ogc.Shared, r.Role == ogc.Likely:
		if _, err := ogc.Identify(a.body); err == nil {
			return nil
		}
		if isData && r.Role == ogc.Likely { // such as GeoJSON, which may change at any moment
			return errNotShared
		}
		return errWrongContent
	case isData && (r.Role == ogc.Listing || r.Role == ogc.Legend):
		return nil
	case r.Role == ogc.Sprite && !isSpriteImage(path) && fetch.IsSpriteIndex(a.body):
		a.keepVerbatim(compress(a.body), true)
		return nil
	case r.Role == ogc.Glyphs && !fetch.IsCutGlyphs(a.body):
		return r.inspectAsTile(ctx, a, "application/x-protobuf")
	case r.Role == ogc.Sprite && isSpriteImage(path):
		return r.inspectAsTile(ctx, a, tile.PNG)
	case r.Role == ogc.Legend && len(a.body) > 0:
		return r.inspectAsTile(ctx, a, "")
	}
	return errWrongContent
}

// inspectAsTile applies the checks that tell a picture or a protocol buffer from an error page.
func (r *Resource) inspectAsTile(ctx context.Context, a *answer, expected tile.Format) error {
	sound, err := r.server.client.Inspect(ctx, &tile.Tile{Body: a.body, ContentType: a.contentType}, expected)
	if err != nil {
		return errWrongContent
	}
	a.contentType = sound.ContentType
	if r.Role == ogc.Glyphs {
		a.keepVerbatim(compress(a.body), true)
	} else {
		a.keepVerbatim(a.body, false)
	}
	return nil
}

func compress(body []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(body) // into memory
	_ = w.Close()
	return bytes.Clone(packed.Bytes())
}

func (a *answer) keepVerbatim(body []byte, gzipped bool) {
	a.verbatim, a.body, a.gzipped = true, body, gzipped
	a.digest, a.tag = maphash.Bytes(digestSeed, body), xxhash.Sum64(body)
}

// documentKindOf tells JSON from XML.
func documentKindOf(body []byte) entryKind {
	if text := bytes.TrimLeft(body, "\uFEFF \t\r\n"); bytes.HasPrefix(text, []byte("{")) || bytes.HasPrefix(text, []byte("[")) {
		return documentKind
	}
	return capabilitiesKind
}
