package protocol

import (
	"strconv"
	"strings"

	"foretile/internal/query"
)

// versionParam is the version of /{layer}/changes that a client needs its tile to reflect. It gives a
// changed tile a URL that no cache on the way has an old answer for, and asks for the Foretile-Version header.
const versionParam = "foretile_version"

// takeVersion moves that parameter out of a query, so that it reaches no origin and chooses no variant.
// A value that is not a number counts as 0.
func takeVersion(rawQuery string) (rest string, version int64, found bool) {
	if !strings.Contains(rawQuery, versionParam) {
		return rawQuery, 0, false
	}
	q := query.Parse(rawQuery)
	text, found := q.Lookup(versionParam)
	if !found {
		return rawQuery, 0, false
	}
	version, _ = strconv.ParseInt(text, 10, 64)
	return q.Without(versionParam).Raw(), version, true
}
