package dropin

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/klauspost/compress/gzip"

	"github.com/cespare/xxhash/v2"

	"foretile/upstream"
)

func (x *exchange) sendShared(document *upstream.Document) {
	if !x.enter(x.sending) {
		return
	}
	defer x.sending.Leave()
	outcome, cacheStatus := "HIT", "hit"
	if document.Fetched {
		outcome, cacheStatus = "MISS", "fwd=uri-miss; stored"
	} else if document.Stale {
		outcome, cacheStatus = "STALE", "hit; detail=stale"
	}
	body := document.For(x.from.BaseURL, x.from.Key)
	etag := fmt.Sprintf(`"%016x"`, xxhash.Sum64(body))
	x.from.SetCORS()
	header := x.w.Header()
	header.Set("Etag", "W/"+etag)
	header.Set("Cache-Control", "private, no-cache") // it holds this client's own host and key
	header.Set("X-Cache", outcome)
	header.Set("Cache-Status", "foretile; "+cacheStatus)
	header.Add("Vary", "Accept-Encoding")
	if strings.Contains(x.r.Header.Get("If-None-Match"), etag) {
		x.w.WriteHeader(http.StatusNotModified)
		return
	}
	for name, value := range map[string]string{"Content-Type": document.ContentType, "Content-Disposition": document.Disposition} {
		if value != "" {
			header.Set(name, value)
		}
	}
	body = x.encode(header, body)
	x.w.WriteHeader(http.StatusOK)
	_, _ = x.w.Write(body) // a client that has left needs no answer
}

// encode compresses a rewritten document if the client can take that, and sets the headers to suit.
func (x *exchange) encode(header http.Header, body []byte) []byte {
	header.Del("Content-Encoding")
	if x.from.AcceptsGzip {
		var compressed bytes.Buffer
		w, _ := gzip.NewWriterLevel(&compressed, gzip.BestSpeed) // a valid level
		_, _ = w.Write(body)                                     // into memory
		_ = w.Close()
		body = compressed.Bytes()
		header.Set("Content-Encoding", "gzip")
	}
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return body
}
