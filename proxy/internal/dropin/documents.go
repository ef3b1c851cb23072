package dropin

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"foretile/internal/budget"
	"foretile/proxy/internal/documents"
	"foretile/upstream"
)

func (x *exchange) sendShared(document *upstream.Document) {
	outcome, cacheStatus := "HIT", "hit"
	if document.Fetched {
		outcome, cacheStatus = "MISS", "fwd=uri-miss; stored"
	} else if document.Stale {
		outcome, cacheStatus = "STALE", "hit; detail=stale"
	}
	rewritten, err := x.rewrite(document)
	if err != nil {
		x.refuseForNow(err.Error())
		return
	}
	etag, header := fmt.Sprintf(`"%016x"`, rewritten.Digest), x.w.Header()
	status, body := http.StatusNotModified, []byte(nil)
	if !strings.Contains(x.r.Header.Get("If-None-Match"), etag) {
		var hold budget.Releaser
		if body, hold, err = x.open(rewritten, header); err != nil {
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
	header.Set("Etag", "W/"+etag)
	header.Set("Cache-Control", "private, no-cache") // it holds this client's own host and key
	header.Set("X-Cache", outcome)
	header.Set("Cache-Status", "foretile; "+cacheStatus)
	header.Add("Vary", "Accept-Encoding")
	x.w.WriteHeader(status)
	_, _ = x.w.Write(body) // a client that has left needs no answer
}

// rewrite returns a document with this client's address in it.
func (x *exchange) rewrite(document *upstream.Document) (*documents.Document, error) {
	write := func(w io.Writer) error {
		_, err := w.Write(document.For(x.from.BaseURL, x.from.Key))
		return err
	}
	return x.documents.Get(write, "origin", document.Edition, x.from.BaseURL, x.from.Key)
}

// open returns a rewritten document, compressed if the client can take that, and sets the headers to suit.
func (x *exchange) open(document *documents.Document, header http.Header) ([]byte, budget.Releaser, error) {
	body, hold, err := x.documents.Open(x.r.Context(), document, x.from.Client, x.from.AcceptsGzip)
	if err != nil {
		return nil, nil, err
	}
	header.Del("Content-Encoding")
	if x.from.AcceptsGzip {
		header.Set("Content-Encoding", "gzip")
	}
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return body, hold, nil
}
