package discover

import (
	"bytes"
	"context"
	"hash/maphash"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// inspect refuses an answer that is not what was asked for, and readies one without URLs for sending as it is.
func (r *Resource) inspect(ctx context.Context, path string, a *answer) error {
	isData := fetch.IsJSONData(a.body)
	switch {
	case r.Role == ogc.KnownDocument, r.Role == ogc.LikelyDocument:
		if _, err := ogc.Identify(a.body); err == nil {
			return nil
		}
		if isData && r.Role == ogc.LikelyDocument { // such as GeoJSON, which may change at any moment
			return errNotShared
		}
		return errWrongContent
	case isData && (r.Role == ogc.Listing || r.Role == ogc.Legend):
		return nil
	case isData && r.Role == ogc.SourceData, r.Role == ogc.Sprite && !isSpriteImage(path) && fetch.IsSpriteIndex(a.body):
		a.keepVerbatim(compress(a.body), true)
		return nil
	case r.Role == ogc.Glyphs && !fetch.IsCutGlyphs(a.body):
		return r.inspectAsTile(ctx, a, "application/x-protobuf")
	case r.Role == ogc.Sprite && isSpriteImage(path):
		return r.inspectAsTile(ctx, a, tile.PNG)
	case (r.Role == ogc.Legend || r.Role == ogc.SourceData) && len(a.body) > 0:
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
