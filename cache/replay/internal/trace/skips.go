package trace

import (
	"slices"
	"strings"
	"unicode"
)

// reason says why a line gave no request. It quotes nothing but a grid's name, since a line may hold a key.
type reason string

const (
	accepted     reason = ""
	blank        reason = "blank" // not reported
	tooLong      reason = "longer than 64 KiB"
	unrecognised reason = "not an access log line, and no header with column names comes before it"
	otherMessage reason = "a log message that is not about an answered request"
	badEntry     reason = "malformed HAR entry"
	badLogLine   reason = "malformed log line"
	badTime      reason = "unreadable time"
	badAddress   reason = "z, x or y is not a whole number in range"
	badSize      reason = "bytes is not a whole number below 2^32"
	badColumns   reason = "not as many columns as the header"
	notTile      reason = "not a tile request"
	notGet       reason = "method is not GET"
	notServed    reason = "status is not 200, 204 or 304"
	bypassed     reason = "passed through uncached"
	aborted      reason = "aborted or failed before any answer"
	notSent      reason = "answered by the browser's cache or a service worker"
	// unknownGrid starts each reason that is about a grid.
	unknownGrid reason = "unknown grid: "
	otherGrids         = unknownGrid + "others, too many to name"
)

// maxGridReasons bounds the reasons about grids in one summary, since clients choose the names in them.
const maxGridReasons = 10

// Skip counts the lines that were left out for one reason.
type Skip struct {
	Reason    string
	Lines     int
	FirstLine int
}

func (r *Reader) skip(why reason, line int) {
	s := &r.summary
	i := slices.IndexFunc(s.Skipped, func(s Skip) bool { return s.Reason == string(why) })
	if i >= 0 {
		s.Skipped[i].Lines++
		return
	}
	if why != otherGrids && strings.HasPrefix(string(why), string(unknownGrid)) {
		if r.gridReasons == maxGridReasons {
			r.skip(otherGrids, line)
			return
		}
		r.gridReasons++
	}
	s.Skipped = append(s.Skipped, Skip{Reason: string(why), Lines: 1, FirstLine: line})
}

// gridName quotes a client's name for a CRS or a matrix set. It stops at the first character that
// such names do not have, since in a malformed URL a key may follow: SRS=EPSG:25832?key=….
func gridName(name string) reason {
	const maxLength = 48
	if _, path, isOGC := strings.Cut(name, "://www.opengis.net/"); isOGC {
		name = strings.NewReplacer("/", ":", "#", ":").Replace(path)
	}
	end := strings.IndexFunc(name, func(c rune) bool {
		return !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune(":._-", c)
	})
	if end < 0 {
		end = len(name)
	}
	shown := strings.ToValidUTF8(name[:min(end, maxLength)], "")
	switch {
	case shown == "":
		return "(unnamed)"
	case len(shown) < len(name):
		shown += "…"
	}
	return reason(`"` + shown + `"`)
}
