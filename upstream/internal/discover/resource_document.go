package discover

import "time"

// Document is a document, a sprite's index or image, glyphs or a legend. One from Read has only Edition and For.
type Document struct {
	ContentType, Disposition string
	// Fetched says that the origin was asked just now, Refreshed that this was about an older copy, and Stale that it failed or was slow.
	Fetched, Refreshed, Stale bool
	// Edition is a cache key for the content: the view that rewrites the document, and a hash of its text and path.
	Edition [2]uint64
	// For returns the document with its URLs pointing at baseURL, and carrying key if that is not empty.
	// It is nil for content that holds no URLs, which has the fields below.
	For func(baseURL, key string) []byte

	Body    []byte
	Gzipped bool
	// Tag is a hash of Body that every proxy agrees on.
	Tag uint64
	// MaxAge is how long a browser may use it without asking, and NoStore says that it may not keep it at all.
	MaxAge  time.Duration
	NoStore bool
}

func (r *Resource) describe(e *entry, how outcome) *Document {
	s, a := r.server, e.parts[r.part()]
	d := &Document{ContentType: a.contentType, Disposition: a.header.Get("Content-Disposition")}
	d.Fetched, d.Refreshed, d.Stale = how == miss || how == refreshed, how == refreshed, how == stale
	if !a.verbatim {
		d.Edition, d.For = r.rewriting(a.body, a.digest)
		return d
	}
	d.Edition = [2]uint64{1: a.digest}
	d.Body, d.Gzipped, d.Tag = a.body, a.gzipped, a.tag
	d.NoStore = a.rules.ClientNoStore
	// A browser that kept one half of a sprite could pair it with a newer other half.
	if e.kind != spriteKind {
		settings := &s.View().Config.Defaults
		d.MaxAge = max(min(settings.BrowserTTL, s.freshFor(e)), 0)
		if limit := a.rules.ClientMaxAge; limit != nil && !settings.HasBrowserTTL() {
			d.MaxAge = min(d.MaxAge, *limit)
		}
	}
	return d
}
