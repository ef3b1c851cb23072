package trace

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// timestamp is a log's time. It keeps its text, since the next line's is often the same.
type timestamp struct {
	text         string
	at           int64
	wholeSeconds bool // the text has no place for a fraction of a second
}

// timeLayouts also match a fraction after the seconds. Those with no zone are read as UTC.
var timeLayouts = [...]string{time.RFC3339, "02/Jan/2006:15:04:05 -0700", "2006-01-02T15:04:05-0700", time.DateTime, "2006/01/02 15:04:05"}

// parse reads a date and time, or a Unix time.
func (s *timestamp) parse(logged []byte) bool {
	if s.text == string(logged) {
		return len(logged) > 0
	}
	text := string(logged)
	if !strings.Contains(text, ":") {
		return s.parseUnix(text)
	}
	for _, layout := range timeLayouts {
		t, err := time.Parse(layout, text)
		if err == nil && t.Unix() >= 0 && t.Before(time.Unix(0, maxTime)) {
			*s = timestamp{text, t.UnixNano(), !strings.Contains(text, ".")}
			return true
		}
	}
	return false
}

// parseUnix reads seconds, milliseconds, microseconds or nanoseconds. Between 2001 and
// maxTime, a number can be only one of them.
func (s *timestamp) parseUnix(text string) bool {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || strings.Contains(text, "E") { // a spreadsheet's 1.79858E+12 has lost its digits
		return false
	}
	for _, unit := range [...]time.Duration{time.Second, time.Millisecond, time.Microsecond, time.Nanosecond} {
		nanoseconds := n * float64(unit)
		if nanoseconds >= 1e18 && nanoseconds < maxTime {
			microseconds := math.Round(n * (float64(unit) / 1000)) // a float holds no more
			*s = timestamp{text, int64(microseconds) * 1000, unit == time.Second && !strings.Contains(text, ".")}
			return true
		}
	}
	return false
}

// before returns the time that a request began, if it ended at s. Whole seconds stay
// whole: else the requests of one second would be ordered by how long they took.
func (s *timestamp) before(took time.Duration) int64 {
	if took <= 0 {
		return s.at
	}
	if s.wholeSeconds {
		took = took.Round(time.Second)
	}
	return max(s.at-int64(took), 0)
}

// duration reads a number of units. It is 0 where the log has none, or one that makes no sense.
func duration(text []byte, unit time.Duration) time.Duration {
	n, _ := strconv.ParseFloat(string(text), 64)
	nanoseconds := math.Round(n * float64(unit))
	if nanoseconds > 0 && nanoseconds < float64(24*time.Hour) {
		return time.Duration(nanoseconds)
	}
	return 0
}
