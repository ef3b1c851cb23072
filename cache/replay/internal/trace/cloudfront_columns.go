package trace

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// cloudFrontColumns is what the header of a CloudFront log, W3C or plain, says of the rows below it.
type cloudFrontColumns struct {
	line      cloudFrontLine // the latest row
	fields    []*[]byte      // for each column, its place in line, or nil
	separator byte           // for rows that have no tab
}

func newCloudFrontColumns(names []string, separator byte) *cloudFrontColumns {
	c := &cloudFrontColumns{separator: separator}
	for _, name := range names {
		field := c.line.field(name)
		if field != nil {
			*field = []byte{}
		}
		c.fields = append(c.fields, field)
	}
	return c
}

// parseCloudFrontHeader reports whether a line is a W3C directive or a row of field names.
// Names that lack a needed field set r.err.
func (r *Reader) parseCloudFrontHeader(line []byte) bool {
	line = bytes.TrimPrefix(line, []byte(`"`))
	if bytes.HasPrefix(line, []byte("#Version:")) {
		return true
	}
	if bytes.HasPrefix(line, []byte("#Software: Microsoft")) {
		// Its fields have the same names, but time-taken is in another unit.
		r.err = errors.New("this is an IIS log: of the W3C logs, only CloudFront's is read")
		return true
	}
	if !bytes.Contains(line, []byte("cs-uri-stem")) && !bytes.Contains(line, []byte("sc-status")) {
		return false
	}
	text := strings.TrimPrefix(strings.ToLower(string(line)), "#fields:")
	names := strings.FieldsFunc(text, func(c rune) bool { return strings.ContainsRune(separators+`" `, c) })
	// A row may have a field's name in its URL, and a title may mention one.
	isValue := func(name string) bool { return !unicode.IsLetter(rune(name[0])) }
	isUnused := func(name string) bool { return new(cloudFrontLine).field(name) == nil }
	if slices.ContainsFunc(names, isValue) || len(slices.DeleteFunc(slices.Clone(names), isUnused)) < 2 {
		return false
	}
	separator := byte(' ')
	if i := strings.IndexAny(strings.TrimRight(text, separators), separators); i >= 0 {
		separator = text[i]
	}
	r.columns, r.cloudFront = nil, newCloudFrontColumns(names, separator)
	if missing := r.cloudFront.line.missing(); missing != "" {
		r.err = errors.New(missing)
	}
	return true
}

// defaultCloudFrontRow matches the start of a row that has the default fields, up to sc-bytes.
// Some logs put timestamp and DistributionId before them.
var defaultCloudFrontRow = regexp.MustCompile(`^(\d+[\t ]\w+[\t ])?\d{4}-\d\d-\d\d[\t ]\d\d:\d\d:\d\d[\t ][A-Z]{3}[\w-]*[\t ]\d+[\t ]`)

var defaultCloudFrontFields = strings.Fields(`date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status
	cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id x-host-header cs-protocol cs-bytes
	time-taken x-forwarded-for ssl-protocol ssl-cipher x-edge-response-result-type cs-protocol-version fle-status
	fle-encrypted-fields c-port time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len
	sc-range-start sc-range-end`)

// assumeCloudFrontHeader reports whether a line with no header above it, as grep leaves it,
// has the default fields, and if so takes those as the header.
func (r *Reader) assumeCloudFrontHeader(line []byte) bool {
	if r.cloudFront != nil {
		return false
	}
	match := defaultCloudFrontRow.FindSubmatch(line)
	if match == nil {
		return false
	}
	names := defaultCloudFrontFields
	if match[1] != nil {
		names = slices.Concat([]string{"timestamp", "DistributionId"}, names)
	}
	if len(bytes.Fields(line)) != len(names) {
		return false
	}
	r.cloudFront = newCloudFrontColumns(names, ' ')
	return true
}

func (r *Reader) parseCloudFrontRow(line []byte) (Request, reason) {
	c := r.cloudFront
	separator := c.separator
	if bytes.IndexByte(line, '\t') >= 0 { // #Fields has spaces even then
		separator = '\t'
	}
	r.fields = splitRow(r.fields[:0], line, separator)
	if len(r.fields) < len(c.fields) || hasValues(r.fields[len(c.fields):]) {
		return Request{}, badColumns
	}
	for i, field := range c.fields {
		if field != nil {
			*field = r.fields[i]
		}
	}
	return r.parseCloudFrontLine(&c.line)
}
