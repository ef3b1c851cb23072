package fetch

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"

	"foretile/internal/budget"
	"foretile/internal/retryafter"
)

// Reason names why an answer was not stored. It is the detail of Cache-Status and a metric label.
type Reason string

// Reasons for which there is no tile.
const (
	Unreachable   Reason = "origin-unreachable"
	Timeout       Reason = "origin-timeout"
	BadStatus     Reason = "origin-status"
	BadRedirect   Reason = "origin-redirect"
	OriginError   Reason = "origin-error"
	Truncated     Reason = "truncated"
	ErrorDocument Reason = "not-a-tile"
	BadEncoding   Reason = "bad-encoding"
	TooLarge      Reason = "too-large"
	Placeholder   Reason = "placeholder"
	QueueFull     Reason = "queue-full"
	HeldBack      Reason = "circuit-open"
	RetryAfter    Reason = "retry-after"
	NoRoom        Reason = "no-memory"
)

// Reasons for which a tile is served but not kept.
const (
	NoStore Reason = "no-store"
	Private Reason = "private"
	Varies  Reason = "vary"
)

// Error is a fetch that gave no tile. Its Message holds nothing of the URL or of the
// origin's body, since either may contain a secret.
type Error struct {
	Reason Reason
	Status int // the origin's, or 0
	// Personal says that the origin turned the request down rather than failed: it wants
	// credentials or other parameters, and the client's own request may fare better.
	Personal bool
	// Withdrawn says that the origin itself refused the tile, so that an old copy may not stand in for it.
	Withdrawn bool
	// Mistake says that what the client chose is the likely cause, and Certain that the origin has said so.
	Mistake, Certain bool
	// Explanation may go with a Mistake.
	Explanation *Explanation
	// Damaged says that an archive holds the tile in a damaged state, which says nothing of other tiles or of its server.
	Damaged bool
	// RetryAt is set for RetryAfter.
	RetryAt time.Time
	Message string
	// OriginText is what the origin's error document says, on one line and less what may be secret.
	// It is for the operator, and not for clients.
	OriginText string

	// cause is the Message of the earlier failure for which this fetch was held back.
	cause string
}

func (e *Error) Error() string { return e.Message }

// Detail is Error with the OriginText.
func (e *Error) Detail() string {
	if e.OriginText == "" {
		return e.Message
	}
	return e.Message + `; it says: "` + e.OriginText + `"`
}

// LogValue implements slog.LogValuer, so that the log has the Detail.
func (e *Error) LogValue() slog.Value { return slog.StringValue(e.Detail()) }

// Sent reports whether the failure is the origin's answer to this very fetch. If not, trying again later costs the origin little.
func (e *Error) Sent() bool {
	return e.Reason != QueueFull && e.Reason != HeldBack && e.Reason != NoRoom && e.cause == ""
}

// heldBack returns the error for the fetches that are not sent because of this failure.
func (e *Error) heldBack() *Error {
	refusal := &Error{
		Reason: HeldBack, Mistake: e.Mistake, Certain: e.Certain, Explanation: e.Explanation, RetryAt: e.RetryAt, OriginText: e.OriginText,
		Message: "the origin was not asked, because of recent failures: " + e.Message, cause: e.Message,
	}
	switch e.Reason {
	case RetryAfter:
		refusal.Reason, refusal.Message = RetryAfter, e.Message
	case NoRoom:
		return e
	}
	return refusal
}

// showsOverload reports a failure that fewer fetches at once might avoid.
func (e *Error) showsOverload() bool {
	switch e.Status {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	return e.Reason == Timeout || e.Reason == Truncated && e.Status == 0 && !e.Damaged
}

var errQueueFull = &Error{Reason: QueueFull, Message: "too many fetches are waiting for the origin (upstream.max_queue)"}

// maxRetryAfter bounds how long one answer can keep us from its origin.
const maxRetryAfter = time.Hour

// StatusError describes an answer that has the wrong status, and reads its Retry-After.
func StatusError(response *http.Response) *Error {
	status := response.StatusCode
	failure := &Error{Reason: BadStatus, Status: status, Message: strings.TrimSpace(fmt.Sprintf("the origin answered %d %s", status, http.StatusText(status)))}
	pause := retryafter.Of(response.Header, maxRetryAfter)
	if pause > 0 && (status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable) {
		failure.Reason, failure.RetryAt = RetryAfter, time.Now().Add(pause)
		failure.Message += fmt.Sprintf(", and asked to be left alone for %s", pause)
	}
	return failure
}

// Describe explains a failed HTTP exchange in fixed words. Go's own errors quote
// the URL, and sometimes the answer.
func Describe(err error) *Error {
	var (
		dnsError         *net.DNSError
		certificateError *tls.CertificateVerificationError
		recordError      tls.RecordHeaderError
		opError          *net.OpError
		netError         net.Error
	)
	timedOut := errors.Is(err, context.DeadlineExceeded) || errors.As(err, &netError) && netError.Timeout()
	switch {
	case errors.Is(err, budget.ErrNoRoom):
		return &Error{Reason: NoRoom, Message: budget.ErrNoRoom.Error()}
	case errors.As(err, &dnsError):
		return &Error{Reason: Unreachable, Message: "the origin's host name does not resolve"}
	case timedOut:
		return &Error{Reason: Timeout, Message: "the origin did not answer in time"}
	case errors.Is(err, syscall.ECONNREFUSED):
		return &Error{Reason: Unreachable, Message: "the origin refused the connection"}
	case errors.As(err, &certificateError):
		return &Error{Reason: Unreachable, Message: "the origin's TLS certificate is not trusted: it has expired, names another host, or needs upstream.ca_file"}
	case errors.As(err, &recordError), errors.Is(err, http.ErrSchemeMismatch):
		return &Error{Reason: Unreachable, Message: "the origin does not speak TLS: try http://"}
	case errors.As(err, &opError) && (opError.Op == "dial" || opError.Op == "proxyconnect"):
		return &Error{Reason: Unreachable, Message: "no connection could be made to the origin"}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET):
		return &Error{Reason: Truncated, Message: "the origin closed the connection before its answer was complete"}
	}
	return &Error{Reason: Truncated, Message: "the origin's answer could not be read as HTTP"}
}
