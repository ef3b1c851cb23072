// Package retryafter reads the Retry-After header.
package retryafter

import (
	"errors"
	"net/http"
	"strconv"
	"time"
)

// Of returns how long an answer asks its client to wait, up to a limit. It reads a date by the server's own clock, if it says what that is.
func Of(header http.Header, limit time.Duration) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, limit)
	}
	until, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return min(until.Sub(now).Round(time.Second), limit)
}
