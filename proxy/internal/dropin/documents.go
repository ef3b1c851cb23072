package dropin

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"foretile/internal/budget"
	"foretile/proxy/internal/documents"
	"foretile/upstream"
)

// sendShared answers from the site's cache of documents, sprites, glyphs and legends.
func (x *exchange) sendShared(document *upstream.Document) {
	content, err := x.prepare(document)
	if err != nil {
		x.refuseForNow(err.Error())
		return
	}
	etag, header := fmt.Sprintf(`"%016x"`, content.Digest), x.w.Header()
	status, body := http.StatusNotModified, []byte(nil)
	if held := x.r.Header.Get("If-None-Match"); !strings.Contains(held, etag) && held != "*" {
		var hold budget.Releaser
		if body, hold, err = x.open(content, header); err != nil {
			x.refuseForNow(err.Error())
			return
		}
		defer hold.Release()
		status = http.StatusOK
		for name, value := range map[string]string{"Content-Type": document.ContentType, "Content-Disposition": document.Disposition} {
			if value != "" {
				header.Set(name, value)
			}
		}
	}
	x.from.SetCORS()
	outcome, cacheStatus := outcomeOf(document)
	x.report(outcome, "")
	header.Set("Etag", "W/"+etag)
	header.Set("Cache-Control", cacheControl(document))
	header.Set("X-Cache", outcome)
	header.Set("Cache-Status", "foretile; "+cacheStatus)
	if content.IsGzipped() {
		header.Add("Vary", "Accept-Encoding")
	}
	x.w.WriteHeader(status)
	_, _ = x.w.Write(body) // a client that has left needs no answer
}

func outcomeOf(document *upstream.Document) (xCache, cacheStatus string) {
	switch {
	case document.Refreshed:
		return "MISS", "fwd=stale; stored"
	case document.Fetched:
		return "MISS", "fwd=uri-miss; stored"
	case document.Stale:
		return "STALE", "hit; detail=stale"
	}
	return "HIT", "hit"
}

// cacheControl leaves it to the pipeline to mark a guarded site's answers private.
func cacheControl(document *upstream.Document) string {
	switch {
	case document.For != nil: // it holds this client's own host and key
		return "private, no-cache"
	case document.NoStore:
		return "private, no-store"
	case document.MaxAge < time.Second:
		return "public, no-cache"
	}
	return fmt.Sprintf("public, max-age=%d", document.MaxAge/time.Second)
}

// prepare returns a document with this client's address in it, if it holds any address.
func (x *exchange) prepare(document *upstream.Document) (*documents.Document, error) {
	if document.For == nil {
		return documents.Ready(document.Body, document.Gzipped, document.Tag, document.Edition), nil
	}
	write := func(w io.Writer) error {
		_, err := w.Write(document.For(x.from.BaseURL, x.from.Key))
		return err
	}
	return x.documents.Get(write, "origin", document.Edition, x.from.BaseURL, x.from.Key)
}

// open returns a prepared document, compressed if the client can take that, and sets the headers to suit.
func (x *exchange) open(document *documents.Document, header http.Header) ([]byte, budget.Releaser, error) {
	body, hold, err := x.documents.Open(x.r.Context(), document, x.from.Client, x.from.AcceptsGzip)
	if err != nil {
		return nil, nil, err
	}
	header.Del("Content-Encoding")
	if x.from.AcceptsGzip && document.IsGzipped() {
		header.Set("Content-Encoding", "gzip")
	}
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return body, hold, nil
}
