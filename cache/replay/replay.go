// Package replay runs recorded or synthetic tile requests through the server's own eviction,
// prediction and placement code, to compare settings without a server or an origin. It is the
// logic of "foretile replay"; docs/evaluation/replay.md describes its input and its results.
package replay

import (
	"fmt"
	"io"
)

// Output says where a comparison writes. Only Results is required.
type Output struct {
	Results io.Writer // gets a table, or an array if JSON is set
	JSON    bool
	Chart   io.Writer // gets an SVG of hit ratio against cache size, from [Trace.Compare] only
	Notes   io.Writer // gets warnings, and what was read and skipped
}

func (out Output) note(format string, args ...any) {
	if out.Notes != nil {
		fmt.Fprintf(out.Notes, format+"\n", args...)
	}
}
