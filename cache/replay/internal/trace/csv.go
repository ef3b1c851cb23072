package trace

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
)

const separators = ",;\t|"

var columnNames = [...]string{"time_ms", "client", "layer", "z", "x", "y", "bytes"}

// Indexes into columnNames.
const (
	timeColumn = iota
	clientColumn
	layerColumn
	zColumn
	xColumn
	yColumn
	bytesColumn
)

// columns is what a header says of the rows below it.
type columns struct {
	separator byte
	count     int
	at        [len(columnNames)]int
}

// parseHeader reports whether a line is a CSV header. One that names most of the
// columns but not all sets r.err.
func (r *Reader) parseHeader(line []byte) bool {
	for _, separator := range []byte(separators) {
		r.fields = splitRow(r.fields[:0], line, separator)
		names := make([]string, len(r.fields))
		for i, field := range r.fields {
			names[i] = strings.Map(lettersOnly, strings.ToLower(string(field)))
		}
		c := columns{separator: separator, count: len(names)}
		var missing []string
		repeated := ""
		for i, name := range columnNames {
			letters := strings.Map(lettersOnly, name)
			c.at[i] = slices.Index(names, letters)
			if c.at[i] < 0 {
				missing = append(missing, name)
			} else if slices.Contains(names[c.at[i]+1:], letters) {
				repeated = name
			}
		}
		switch {
		case len(missing) > 3:
			continue
		case len(missing) > 0:
			r.err = fmt.Errorf("the CSV header lacks %s: it needs %s", strings.Join(missing, " and "), strings.Join(columnNames[:], ","))
		case repeated != "":
			r.err = fmt.Errorf("the CSV header has two columns named %s", repeated)
		}
		r.columns, r.cloudFront = &c, nil
		return true
	}
	return false
}

// lettersOnly makes "Time (ms)" and "time_ms" the same name.
func lettersOnly(c rune) rune {
	if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' {
		return c
	}
	return -1
}

func (r *Reader) parseRow(line []byte) (request Request, why reason) {
	c := r.columns
	r.fields = splitRow(r.fields[:0], line, c.separator)
	// A value past the last column means an unquoted separator, and shifted columns.
	if len(r.fields) <= slices.Max(c.at[:]) || hasValues(r.fields[min(c.count, len(r.fields)):]) {
		return request, badColumns
	}
	field := func(column int) []byte { return r.fields[c.at[column]] }
	integer := func(column int) []byte { return trimZeroFraction(field(column)) }
	var ok bool
	if request.Time, ok = milliseconds(field(timeColumn)); !ok {
		return request, badTime
	}
	if request.Key.Coord, ok = coordOf(integer(zColumn), integer(xColumn), integer(yColumn)); !ok {
		return request, badAddress
	}
	size, ok := number(integer(bytesColumn))
	if !ok || size > math.MaxUint32 {
		return request, badSize
	}
	request.Bytes, request.Key.Set = uint32(size), setOf(r, field(layerColumn), nil)
	if id, ok := number(integer(clientColumn)); ok {
		request.Client = uint64(id)
	} else {
		request.Client = xxhash.Sum64(field(clientColumn))
	}
	return request, accepted
}

func hasValues(fields [][]byte) bool {
	return slices.ContainsFunc(fields, func(f []byte) bool { return len(f) > 0 })
}

// trimZeroFraction drops the ".0" or ".00" that spreadsheets add. Three zeros could be thousands.
func trimZeroFraction(text []byte) []byte {
	if n := len(text); n > 2 && text[n-1] == '0' {
		for _, zeros := range [...]string{".0", ".00", ",0", ",00"} {
			if n > len(zeros) && string(text[n-len(zeros):]) == zeros {
				return text[:n-len(zeros)]
			}
		}
	}
	return text
}

// milliseconds reads a time that may have a fraction, and returns nanoseconds.
func milliseconds(text []byte) (int64, bool) {
	const unit = int64(time.Millisecond)
	if n, ok := number(trimZeroFraction(text)); ok {
		return n * unit, n <= maxTime/unit
	}
	ms, err := strconv.ParseFloat(string(text), 64)
	return int64(math.Round(ms * float64(unit))), err == nil && ms >= 0 && ms <= float64(maxTime/unit)
}

// splitRow appends a row's fields, without their padding or outer quotes. Doubled
// quotes stay doubled, since text is only ever compared.
func splitRow(fields [][]byte, line []byte, separator byte) [][]byte {
	start, quoted := 0, false
	for i, c := range line {
		if c == separator && !quoted {
			fields, start = append(fields, unquote(line[start:i])), i+1
		} else if c == '"' {
			quoted = !quoted
		}
	}
	return append(fields, unquote(line[start:]))
}

func unquote(field []byte) []byte {
	field = bytes.TrimSpace(field)
	if n := len(field); n >= 2 && field[0] == '"' && field[n-1] == '"' {
		return bytes.TrimSpace(field[1 : n-1])
	}
	return field
}
