package discover

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// withOriginText adds what the origin said to the error for its status. Only the operator sees the errors of discovery.
func withOriginText(err error) error {
	if failure, ok := errors.AsType[*fetch.Error](err); ok && failure.OriginText != "" {
		return fmt.Errorf(`%w; it says: "%s"`, err, failure.OriginText)
	}
	return err
}

// explainContent is for a 200 that is no document. If it is an error page, such as MapServer's, the page's words replace err.
func (s *Server) explainContent(err error, body []byte, address string) error {
	// JSON is left out, since a landing page's description would be taken for an error's.
	if !errors.Is(err, ogc.ErrNotDocument) || errors.Is(err, ogc.ErrException) || !bytes.HasPrefix(bytes.TrimSpace(body), []byte("<")) {
		return err
	}
	if text := fetch.OriginText(body[:min(len(body), maxErrorBody)], &s.View().Config.Defaults, address); text != "" {
		return fmt.Errorf(`%w "%s"`, ogc.ErrException, text)
	}
	return err
}

// isDamaged tells a document that cannot be read from an answer that is no document.
func isDamaged(err error) bool {
	return statusOf(err) == http.StatusOK && !errors.Is(err, ogc.ErrNotDocument)
}

// mostTellingError picks the failure that says most.
func mostTellingError(failures []Problem) error {
	weight := func(p Problem) int {
		switch status := statusOf(p.Err); {
		case status == http.StatusUnauthorized, status == http.StatusForbidden, status == http.StatusLoopDetected:
			return 3
		case errors.Is(p.Err, ogc.ErrException), status/100 == 3:
			return 2
		case status >= http.StatusInternalServerError:
			return 1
		}
		return 0
	}
	worst := slices.MaxFunc(failures, func(a, b Problem) int { return cmp.Compare(weight(a), weight(b)) })
	switch {
	case statusOf(worst.Err) == 0:
		return worst.Err
	case len(failures) == 1 || weight(worst) == 3:
		return fmt.Errorf("%s: %w", worst.Where, worst.Err)
	case weight(worst) > 0: // the server's own words come first
		return fmt.Errorf("%s: %w; and no capabilities or TileJSON at any of %d other usual places, so give their URL, or a template with {z}/{x}/{y}",
			worst.Where, worst.Err, len(failures)-1)
	}
	return fmt.Errorf("no capabilities or TileJSON at any of %d usual places, so give their URL, or a template with {z}/{x}/{y} (%s: %w)",
		len(failures), worst.Where, worst.Err)
}
