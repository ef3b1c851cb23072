package originwrites

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"path"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"foretile/internal/query"
	"foretile/internal/wait"
	"foretile/upstream"
)

const (
	// answerPatience is how long the answer to a write is awaited after its client has left.
	answerPatience = 5 * time.Minute
	// bodyPatience is how long the rest of a body is awaited if the origin has answered before its end.
	bodyPatience = time.Second
)

// A write is a request that changes what an origin draws, if the origin accepts it.
type write interface {
	// accepted reads what it needs of an answer whose status is 2xx, and may learn from it what was done.
	accepted(answer io.Reader) bool
	purges(s *site) batch
}

// A writeReader reads what it needs of a request's body, and returns nil if that is no write after all.
// It takes room for large bodies from ctx's claim.
type writeReader func(ctx context.Context, body io.Reader) write

// exchange is one request that passes through.
type exchange struct {
	*Purger
	scope  *upstream.Scope
	client uint64
	next   http.RoundTripper

	// write is set once read is closed.
	write write
	read  chan struct{}
}

// RoundTrip adds nothing to a request that cannot be a write.
func (x *exchange) RoundTrip(r *http.Request) (*http.Response, error) {
	if reader := x.readerFor(r); reader != nil && x.begin() {
		defer x.working.Done()
		return x.watch(r, reader)
	}
	return x.next.RoundTrip(r)
}

// pathParameter matches what a Java server leaves out of a path, such as ;jsessionid=1.
var pathParameter = regexp.MustCompile(`;[^/]*`)

func servletPath(r *http.Request) string {
	return path.Clean(pathParameter.ReplaceAllString(r.URL.Path, ""))
}

func (x *exchange) readerFor(r *http.Request) writeReader {
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		if !query.Has(r.URL.RawQuery, "operation") {
			return nil
		}
		return known(readDeletion(query.Parse(r.URL.RawQuery)))
	case http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete:
	default:
		return nil
	}
	management, at := x.scope.Site().Management(), servletPath(r)
	if rest, below := strings.CutPrefix(at, management.CachePath); below && management.CachePath != "" {
		return cacheRequestReader(r, rest)
	}
	if rest, below := strings.CutPrefix(at, management.CatalogPath); below && management.CatalogPath != "" {
		return known(readCatalogWrite(rest))
	}
	if r.Method != http.MethodPost {
		return nil
	}
	return func(ctx context.Context, body io.Reader) write {
		return readPosted(ctx, r, body, management.CatalogPath != "")
	}
}

// known is the reader of a write, or of nil, whose body does not matter.
func known(w write) writeReader {
	if w == nil {
		return nil
	}
	return func(context.Context, io.Reader) write { return w }
}

// watch sends a request that may be a write, and purges before it returns the answer.
func (x *exchange) watch(r *http.Request, reader writeReader) (*http.Response, error) {
	var sent atomic.Bool
	trace := &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) {
		if info.Err == nil {
			sent.Store(true)
		}
	}}
	// The request outlasts its client: see awaitJudgement.
	ctx, cancel := context.WithCancel(httptrace.WithClientTrace(context.WithoutCancel(r.Context()), trace))
	out := r.WithContext(ctx)
	stopReading := x.readOnTheWay(out, reader)
	judged := make(chan struct{})
	defer close(judged)
	context.AfterFunc(r.Context(), func() {
		x.awaitJudgement(r.Context(), judged)
		cancel()
	})
	defer context.AfterFunc(x.running, cancel)()

	response, err := x.next.RoundTrip(out)
	if err == nil && response.StatusCode < http.StatusMultipleChoices {
		wait.ForOrUntil(ctx, bodyPatience, x.read)
	}
	stopReading()
	switch {
	case x.write == nil:
	case err == nil:
		x.purgeAfter(r, judge(x.write, response))
	case sent.Load():
		x.purgeAfter(r, doubtful)
	}
	return response, err
}

// readOnTheWay has reader read the body as the transport sends it. Once stop returns, x.write is set.
func (x *exchange) readOnTheWay(out *http.Request, reader writeReader) (stop func()) {
	copied, copying := io.Pipe()
	if out.Body == nil {
		copying.Close()
	} else {
		out.Body = &copiedBody{ReadCloser: out.Body, copying: copying}
	}
	x.read = make(chan struct{})
	go func() {
		defer close(x.read)
		defer copied.Close()
		ctx, claim := x.cache.Internal().Budget().NewClaim(out.Context(), x.client)
		defer claim.Release()
		x.write = reader(ctx, copied)
	}()
	return func() {
		copying.CloseWithError(io.ErrUnexpectedEOF) // unless it has ended
		<-x.read
	}
}

// copiedBody copies what is read from it to a pipe, until the pipe's reader has had enough.
type copiedBody struct {
	io.ReadCloser
	copying *io.PipeWriter
	enough  bool
}

func (b *copiedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if n > 0 && !b.enough {
		_, closed := b.copying.Write(p[:n])
		b.enough = closed != nil
	}
	if err != nil {
		b.copying.CloseWithError(err)
	}
	return n, err
}

// awaitJudgement keeps a write's request going after its client has left. A purge at that moment could come before the
// origin's commit, and would let anyone empty the cache by hanging up on a request that the origin goes on to refuse.
func (x *exchange) awaitJudgement(ended context.Context, judged <-chan struct{}) {
	if errors.Is(context.Cause(ended), context.DeadlineExceeded) { // it is the origin that is silent
		return
	}
	patience := time.NewTimer(answerPatience)
	defer patience.Stop()
	select {
	case <-x.read:
	case <-patience.C:
		return
	}
	if x.write == nil {
		return
	}
	select {
	case <-judged:
	case <-patience.C:
	}
}

// purgeAfter purges what a write has touched, and arranges to do so again if the origin may still be at work.
func (x *exchange) purgeAfter(r *http.Request, result outcome) {
	if result == refused {
		return
	}
	s := x.siteOf(r)
	purges := x.write.purges(s)
	if len(purges) == 0 {
		return
	}
	asked, isToCache := x.write.(*cacheRequest)
	switch {
	case result == doubtful:
		x.warn("it is not known whether the origin carried out a write, so its layers are soft-purged", "layers", len(purges))
		purges = purges.softened()
		x.purge(purges)
		x.repeatBlindly(purges)
	case isToCache && asked.inBackground && asked.layer != "":
		x.purgeAndFollow(purges, newTaskList(x.next, r, s.management.CachePath, asked.layer))
	case !isToCache && s.management.CatalogPath != "":
		x.purge(purges)
		x.repeat(purges, truncationTime)
	default:
		x.purge(purges)
	}
}
