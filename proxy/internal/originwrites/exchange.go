package originwrites

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"foretile/internal/wait"
	"foretile/upstream"
)

const (
	// answerTimeout is how long the answer to a write is awaited after its client has left.
	answerTimeout = 5 * time.Minute
	// restOfBodyTimeout is how long the rest of a body is awaited if the origin has answered before its end.
	restOfBodyTimeout = time.Second
)

// exchange is one request that passes through.
type exchange struct {
	*Purger
	scope  *upstream.Scope
	client uint64
	next   http.RoundTripper

	// read is closed when the request's body has been read. write is then set, or is nil if the request is no write.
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

// watch sends a request that may be a write, and purges before it returns the answer.
func (x *exchange) watch(r *http.Request, reader writeReader) (*http.Response, error) {
	var sent atomic.Bool
	trace := &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) {
		if info.Err == nil {
			sent.Store(true)
		}
	}}
	// The request outlasts its client: see awaitOutcome.
	ctx, cancel := context.WithCancel(httptrace.WithClientTrace(context.WithoutCancel(r.Context()), trace))
	out := r.WithContext(ctx)
	stopReading := x.readOnTheWay(out, reader)
	answered := make(chan struct{})
	defer close(answered)
	context.AfterFunc(r.Context(), func() {
		x.awaitOutcome(r.Context(), answered)
		cancel()
	})
	defer context.AfterFunc(x.running, cancel)()

	response, err := x.next.RoundTrip(out)
	if err == nil && response.StatusCode < http.StatusMultipleChoices {
		wait.ForOrUntil(ctx, restOfBodyTimeout, x.read)
	}
	stopReading()
	switch {
	case x.write == nil: // it was no write after all
	case err == nil:
		x.purgeAfter(r, outcomeOf(x.write, response))
	case sent.Load(): // the origin has the whole request, but gave no answer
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

// awaitOutcome keeps a write's request going after its client has left. A purge at that moment could come before the
// origin's commit, and would let anyone empty the cache by hanging up on a request that the origin goes on to refuse.
func (x *exchange) awaitOutcome(ended context.Context, answered <-chan struct{}) {
	if errors.Is(context.Cause(ended), context.DeadlineExceeded) { // it is the origin that is silent
		return
	}
	timeout := time.NewTimer(answerTimeout)
	defer timeout.Stop()
	select {
	case <-x.read:
	case <-timeout.C:
		return
	}
	if x.write == nil {
		return
	}
	select {
	case <-answered:
	case <-timeout.C:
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
		x.repeatAtFixedTimes(purges)
	case isToCache && asked.inBackground && asked.layer != "":
		x.purgeAndFollow(purges, newTaskList(x.next, r, s.management.CachePath, asked.layer))
	case !isToCache && s.isGeoServer():
		x.purge(purges)
		x.repeat(purges, truncationTime)
	default:
		x.purge(purges)
	}
}
