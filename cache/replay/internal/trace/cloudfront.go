package trace

import (
	"slices"
	"strings"
	"time"

	"foretile/internal/query"
)

// cloudFrontLine holds the fields of a CloudFront standard log that replay needs. One that is
// not logged is nil. Each of the times is when the request ended.
type cloudFrontLine struct {
	date, time, seconds, milliseconds, timeTaken []byte
	method, stem, query                          []byte
	status, bytes, contentLength                 []byte
	client
}

// field returns the place for a named field, or nil if it is not needed.
func (l *cloudFrontLine) field(name string) *[]byte {
	switch name {
	case "date":
		return &l.date
	case "time":
		return &l.time
	case "timestamp":
		return &l.seconds
	case "timestamp(ms)":
		return &l.milliseconds
	case "time-taken":
		return &l.timeTaken
	case "cs-method":
		return &l.method
	case "cs-uri-stem":
		return &l.stem
	case "cs-uri-query":
		return &l.query
	case "sc-status":
		return &l.status
	case "sc-bytes":
		return &l.bytes
	case "sc-content-len":
		return &l.contentLength
	case "c-ip":
		return &l.address
	case "x-forwarded-for":
		return &l.forwardedFor
	case "cs(User-Agent)", "cs(user-agent)":
		return &l.agent
	}
	return nil
}

// missing says which field has to be added to the log, if any.
func (l *cloudFrontLine) missing() string {
	const lacks = "the CloudFront log lacks "
	switch {
	case l.milliseconds == nil && l.seconds == nil && (l.date == nil || l.time == nil):
		return lacks + "timestamp(ms), or date and time"
	case l.stem == nil:
		return lacks + "cs-uri-stem"
	case l.status == nil:
		return lacks + "sc-status"
	case l.bytes == nil && l.contentLength == nil:
		return lacks + "sc-bytes or sc-content-len"
	}
	return ""
}

// parseCloudFrontObject reads a line of the JSON form.
func (r *Reader) parseCloudFrontObject(object []byte) (Request, reason) {
	var line cloudFrontLine
	wellFormed := eachMember(object, func(name, value []byte) {
		if field := line.field(string(name)); field != nil && string(value) != "null" {
			*field = value
		}
	})
	if !wellFormed {
		return Request{}, badLogLine
	}
	if missing := line.missing(); missing != "" {
		return Request{}, reason(missing)
	}
	line.stem, line.query = []byte(unescape(line.stem)), []byte(unescape(line.query))
	return r.parseCloudFrontLine(&line)
}

func (r *Reader) parseCloudFrontLine(l *cloudFrontLine) (Request, reason) {
	a := response{took: duration(l.timeTaken, time.Second), method: l.method, status: trimZeroFraction(l.status), bytes: trimZeroFraction(l.contentLength)}
	switch {
	case isLogged(l.milliseconds):
		a.time = l.milliseconds
	case isLogged(l.seconds):
		a.time = l.seconds
	default:
		a.time = slices.Concat(l.date, []byte("T"), l.time, []byte("Z"))
	}
	if l.method == nil {
		a.method = []byte("GET")
	}
	switch {
	case isLogged(l.contentLength):
	case string(a.status) == "204":
		a.bytes = []byte("0")
	default:
		a.bytes, a.noSize = trimZeroFraction(l.bytes), l.bytes == nil // sc-bytes counts the headers too
	}
	return r.parseUnordered(l.target(), l.client, a)
}

func isLogged(field []byte) bool { return len(field) > 0 && string(field) != "-" }

// target returns the URL that the client asked for, less CloudFront's signature.
func (l *cloudFrontLine) target() string {
	target := string(l.stem)
	if isLogged(l.query) {
		params := string(l.query)
		if strings.Contains(params, "Key-Pair-Id=") {
			params = query.Parse(params).Without("Key-Pair-Id", "Signature", "Expires", "Policy", "Hash-Algorithm").Raw()
		}
		target += "?" + params
	}
	// The log escapes the % of the client's own escapes: %2C is logged as %252C.
	return strings.ReplaceAll(target, "%25", "%")
}
