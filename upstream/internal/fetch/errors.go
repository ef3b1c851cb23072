package fetch

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"syscall"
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
	BreakerOpen   Reason = "circuit-open"
)

// Reasons for which a tile is served but not kept.
const (
	NoStore Reason = "no-store"
	Private Reason = "private"
	Varies  Reason = "vary"
)

// Error is a fetch that gave no tile. It holds nothing of the URL or of the
// origin's body, since either may contain a secret.
type Error struct {
	Reason Reason
	Status int // the origin's, or 0
	// Personal says that the origin turned the request down rather than failed: it wants
	// credentials or other parameters, and the client's own request may fare better.
	Personal bool
	// Withdrawn says that the origin itself refused the tile, so that an old copy may not stand in for it.
	Withdrawn bool
	Message   string
}

func (e *Error) Error() string { return e.Message }

// Sent reports whether the origin was asked.
func (e *Error) Sent() bool { return e.Reason != QueueFull && e.Reason != BreakerOpen }

var (
	errQueueFull   = &Error{Reason: QueueFull, Message: "too many fetches are waiting for the origin (upstream.max_queue)"}
	errBreakerOpen = &Error{Reason: BreakerOpen, Message: "the origin keeps failing, so it was not asked"}
)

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
