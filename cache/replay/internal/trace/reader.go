package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"time"

	"foretile/tile"
)

// reason says why a line gave no request. It never quotes the line, which may hold a key.
type reason string

const (
	accepted     reason = ""
	blank        reason = "blank" // not reported
	tooLong      reason = "longer than 64 KiB"
	unrecognised reason = "not a log line, and no CSV header comes before it"
	badLogLine   reason = "malformed log line"
	badTime      reason = "unreadable time"
	badAddress   reason = "z, x or y is not a whole number in range"
	badSize      reason = "bytes is not a whole number below 2^32"
	badColumns   reason = "not as many columns as the header"
	notTile      reason = "not a tile request"
	notGet       reason = "method is not GET"
	notServed    reason = "status is not 200, 204 or 304"
	bypassed     reason = "passed through uncached"
)

const (
	// maxLateness is how far out of order a line may be. Servers log a request when it
	// ends, so a little is normal; more means that logs were joined out of order.
	maxLateness = int64(10 * time.Minute)
	maxSets     = 4096
)

// Skip counts the lines that were left out for one reason.
type Skip struct {
	Reason    string
	Lines     int
	FirstLine int
}

// Summary describes what a Reader has read.
type Summary struct {
	Requests int
	// Skipped has the commonest reason first. Blank lines and CSV headers are not in it.
	Skipped []Skip
	// Rewinds counts the places where time went back by over ten minutes. What follows
	// one is shifted so that it comes straight after.
	Rewinds int
	// WholeSeconds says that no time had a fraction of a second.
	WholeSeconds bool
}

// Reader reads a trace CSV, a foretile access log, or a log in the common or
// combined format of nginx, Apache and Varnish. Its memory does not grow with the input.
type Reader struct {
	in       io.Reader
	err      error
	summary  Summary
	columns  *columns // of the latest CSV header
	fields   [][]byte
	sets     map[string]tile.SetID
	setName  []byte
	sizes    sizeMemory
	stamp    string // the last log time that was parsed, and its value
	stampAt  int64
	now      int64
	timeSkew int64
}

// NewReader returns a Reader of text that may be gzipped, in UTF-8, or in UTF-16 with a byte order mark.
func NewReader(in io.Reader) *Reader {
	return &Reader{in: in, sets: map[string]tile.SetID{}, summary: Summary{WholeSeconds: true}}
}

// All yields the requests, with times that never go back. Use it once, then check Err.
func (r *Reader) All() iter.Seq[Request] {
	return func(yield func(Request) bool) {
		var text io.Reader
		if text, r.err = decode(r.in); r.err != nil {
			return
		}
		var splitter lineSplitter
		lines := bufio.NewScanner(text)
		lines.Buffer(make([]byte, maxLine/4), 2*maxLine)
		lines.Split(splitter.split)
		n := 1
		for ; lines.Scan(); n++ {
			request, why := r.parse(lines.Bytes())
			switch {
			case r.err != nil:
				r.err = fmt.Errorf("line %d: %w", n, r.err)
				return
			case splitter.tooLong:
				r.skip(tooLong, n)
			case why == blank:
			case why != accepted:
				r.skip(why, n)
			case !yield(r.inOrder(request)):
				return
			}
		}
		if err := lines.Err(); err != nil {
			r.err = fmt.Errorf("after line %d: %w", n-1, err)
		}
	}
}

// Err returns what stopped All early: an unreadable or damaged file, or a bad CSV header.
func (r *Reader) Err() error { return r.err }

// Summary describes the lines read so far.
func (r *Reader) Summary() Summary {
	s := r.summary
	s.Skipped = slices.Clone(s.Skipped)
	slices.SortStableFunc(s.Skipped, func(a, b Skip) int { return cmp.Compare(b.Lines, a.Lines) })
	return s
}

func (r *Reader) parse(line []byte) (Request, reason) {
	// Joined files can have a byte order mark, or another format, on any line.
	line = bytes.TrimPrefix(line, byteOrderMark)
	why := unrecognised
	var request Request
	if r.columns != nil {
		if request, why = r.parseRow(line); why == accepted {
			return request, accepted
		}
	}
	switch trimmed := bytes.Trim(line, " \t\x00\x1a"); {
	case len(bytes.Trim(trimmed, separators+`" `)) == 0:
		return request, blank
	case trimmed[0] == '{':
		return r.parseAccessLine(trimmed)
	case bytes.Contains(line, []byte(`] "`)):
		return r.parseCommonLine(trimmed)
	case r.parseHeader(line):
		return request, blank
	}
	return request, why
}

func (r *Reader) skip(why reason, line int) {
	i := slices.IndexFunc(r.summary.Skipped, func(s Skip) bool { return s.Reason == string(why) })
	if i < 0 {
		i = len(r.summary.Skipped)
		r.summary.Skipped = append(r.summary.Skipped, Skip{Reason: string(why), FirstLine: line})
	}
	r.summary.Skipped[i].Lines++
}

func (r *Reader) inOrder(request Request) Request {
	if request.Time%int64(time.Second) != 0 {
		r.summary.WholeSeconds = false
	}
	if request.Time+r.timeSkew < r.now-maxLateness {
		r.timeSkew = min(r.now-request.Time, maxTime)
		r.summary.Rewinds++
	}
	r.now = max(r.now, request.Time+r.timeSkew)
	request.Time = r.now
	r.summary.Requests++
	return request
}

// maxTime is in the year 2116. Twice it still fits an int64.
const maxTime = math.MaxInt64 / 2

// setOf caches the results of SetID, since hashing costs more than parsing a line.
func setOf[T string | []byte](r *Reader, layer, variant T) tile.SetID {
	r.setName = append(append(append(r.setName[:0], layer...), '\n'), variant...)
	id, ok := r.sets[string(r.setName)]
	if !ok {
		if len(r.sets) == maxSets {
			clear(r.sets)
		}
		id = SetID(string(layer), string(variant))
		r.sets[string(r.setName)] = id
	}
	return id
}

// coordOf accepts any column and row, since a grid need not be web mercator.
func coordOf[T string | []byte](z, x, y T) (tile.Coord, bool) {
	zoom, zOK := number(z)
	column, xOK := number(x)
	row, yOK := number(y)
	return tile.Coord{Z: uint8(zoom), X: uint32(column), Y: uint32(row)},
		zOK && xOK && yOK && zoom <= tile.MaxZoom && max(column, row) <= math.MaxInt32
}
