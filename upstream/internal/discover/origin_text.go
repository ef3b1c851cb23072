package discover

import (
	"bytes"
	"errors"
	"fmt"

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
