package check

import (
	"errors"
	"fmt"
	"net/http"

	"foretile/upstream"
)

// detailOf is an error with the origin's own words, which only the operator may see.
func detailOf(err error) string {
	if failure, ok := errors.AsType[*upstream.Error](err); ok {
		return failure.Detail()
	}
	return err.Error()
}

func adviceFor(err error, mayBeFiles bool) string {
	failure, _ := errors.AsType[*upstream.Error](err)
	switch {
	case failure == nil:
	case failure.Status == http.StatusForbidden && mayBeFiles:
		return "; give the layer the origin's key or a Referer under headers, or if 403 means a missing tile, as on S3, set empty_statuses: [403]"
	case failure.Status == http.StatusUnauthorized, failure.Status == http.StatusForbidden:
		return "; give the layer the origin's key or a Referer under headers"
	case failure.Status == http.StatusBadRequest:
		return "; check the URL's layer, grid and format"
	case failure.Reason == upstream.Timeout:
		return "; see upstream.timeout"
	}
	return ""
}

// metatileAdvice is for the answers with which servers refuse a picture that is too large: an exception with 200, or 400.
func metatileAdvice(err error, source *upstream.Source) string {
	failure, _ := errors.AsType[*upstream.Error](err)
	if failure == nil || source.BlockSize() == 1 || failure.Status != http.StatusOK && failure.Status != http.StatusBadRequest {
		return ""
	}
	return fmt.Sprintf("; it was asked for a metatile of %dx%[1]d, so if it limits the size of a picture, lower metatile", source.BlockSize())
}
