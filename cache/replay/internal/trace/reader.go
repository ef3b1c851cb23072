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

const (
	// maxLateness is how far out of order a line may be. Servers log a request when it
	// ends, so a little is normal; more means that logs were joined out of order.
	maxLateness = int64(10 * time.Minute)
	maxSets     = 4096
)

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
	// HAR says that Skipped counts the entries of a HAR file, not lines.
	HAR bool
}

// Reader reads a trace CSV, a HAR file, or the access log of foretile, nginx, Apache, Varnish,
// Caddy, Traefik or CloudFront.
type Reader struct {
	in          io.Reader
	err         error
	summary     Summary
	gridReasons int                // how many of summary.Skipped are about a grid
	columns     *columns           // of the latest CSV header
	cloudFront  *cloudFrontColumns // of the latest CloudFront header
	fields      [][]byte
	sets        map[string]tile.SetID
	setName     []byte
	sizes       sizeMemory
	stamp       timestamp // the last log time that was parsed
	// sorting is set by the first line of a format whose lines are not in the order that
	// requests began. From then on, requests wait in sorter until the input ends.
	sorting bool
	sorter  sorter
	// now is the time of the latest request. timeSkew is added to every time since the latest rewind.
	now, timeSkew int64
}

// NewReader returns a Reader of text that may be gzipped, in UTF-8, or in UTF-16 with a byte order mark.
func NewReader(in io.Reader) *Reader {
	return &Reader{in: in, sets: map[string]tile.SetID{}, summary: Summary{WholeSeconds: true}}
}

// All yields the requests, with times that never go back. Use it once, then check Err.
func (r *Reader) All() iter.Seq[Request] {
	return func(yield func(Request) bool) {
		text, err := decode(r.in)
		if err != nil {
			r.err = err
			return
		}
		defer r.sorter.close()
		r.summary.HAR = findHAR(text)
		if r.summary.HAR {
			r.err = r.readHAR(text)
		} else if !r.readLines(text, yield) {
			return
		}
		if r.err == nil {
			r.err = r.sorter.drain(func(request Request) bool { return yield(r.inOrder(r.sizes.fill(request))) })
		}
	}
}

// readLines yields requests, or gives them to the sorter. It reports whether it came to the end.
func (r *Reader) readLines(text io.Reader, yield func(Request) bool) bool {
	var splitter lineSplitter
	lines := bufio.NewScanner(text)
	lines.Buffer(make([]byte, maxLine/4), 2*maxLine)
	lines.Split(splitter.split)
	n := 1
	for ; r.err == nil && lines.Scan(); n++ {
		request, why := r.parse(lines.Bytes())
		switch {
		case r.err != nil:
			r.err = fmt.Errorf("line %d: %w", n, r.err)
		case splitter.tooLong:
			r.skip(tooLong, n)
		case why == blank:
		case why != accepted:
			r.skip(why, n)
		case r.sorting:
			r.err = r.sorter.add(request)
		case !yield(r.inOrder(request)):
			return false
		}
	}
	if r.err == nil && lines.Err() != nil {
		r.err = fmt.Errorf("after line %d: %w", n-1, lines.Err())
	}
	return r.err == nil
}

// Err returns what stopped All early: an unreadable or damaged file, or a bad header.
func (r *Reader) Err() error { return r.err }

// Summary describes the lines read so far.
func (r *Reader) Summary() Summary {
	s := r.summary
	s.Skipped = slices.Clone(s.Skipped)
	slices.SortStableFunc(s.Skipped, func(a, b Skip) int { return cmp.Compare(b.Lines, a.Lines) })
	return s
}

// parse finds a line's format, and reads its request.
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
	trimmed := bytes.Trim(line, " \t\x00\x1a")
	switch {
	case len(bytes.Trim(trimmed, separators+`" `)) == 0:
		return request, blank
	case trimmed[0] == '{':
		return r.parseJSONLine(nil, trimmed)
	case bytes.Contains(line, []byte(`] "`)):
		return r.parseCommonLine(trimmed)
	case trimmed[len(trimmed)-1] == '}' && bytes.Contains(trimmed, []byte(`{"`)):
		// Caddy's console form, journalctl and docker compose all put text before the object.
		start := bytes.Index(trimmed, []byte(`{"`))
		return r.parseJSONLine(trimmed[:start], trimmed[start:])
	case r.parseCloudFrontHeader(trimmed):
		return request, blank
	case r.cloudFront != nil:
		if request, why = r.parseCloudFrontRow(line); why != badColumns {
			return request, why
		}
	}
	switch {
	case r.parseHeader(line):
		return request, blank
	case r.assumeCloudFrontHeader(line):
		return r.parseCloudFrontRow(line)
	}
	return request, why
}

// inOrder counts a request, and moves it on in time if it would come before the previous one.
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

func (r *Reader) keyOf(a address) tile.Key {
	return tile.Key{Set: setOf(r, a.layer, a.variant), Coord: a.coord}
}

// coordOf accepts any column and row, since a grid need not be web mercator.
func coordOf[T string | []byte](z, x, y T) (tile.Coord, bool) {
	zoom, zOK := number(z)
	column, xOK := number(x)
	row, yOK := number(y)
	inRange := zoom <= tile.MaxZoom && max(column, row) <= math.MaxInt32
	return tile.Coord{Z: uint8(zoom), X: uint32(column), Y: uint32(row)}, zOK && xOK && yOK && inRange
}
