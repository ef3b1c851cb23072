package trace

import (
	"bytes"
	"encoding/json"
)

// parseJSONLine tells the logs that have one JSON object a line apart by their members.
// The prefix is what comes before the object, if anything does.
func (r *Reader) parseJSONLine(prefix, object []byte) (Request, reason) {
	if bytes.HasPrefix(object, []byte(`{"time":`)) { // spares foretile's own lines the searches below
		request, why := r.parseAccessLine(object)
		if why != notTile && why != badLogLine {
			return request, why
		}
	}
	has := func(name string) bool { return bytes.Contains(object, []byte(name)) }
	switch {
	case has(`"cs-uri-stem":`), has(`"sc-status":`):
		return r.parseCloudFrontObject(object)
	case has(`"RequestPath":`):
		return r.parseTraefikObject(object)
	case has(`"request":`) && has(`"uri":`):
		return r.parseCaddyObject(prefix, object)
	case !has(`"z":`) && (len(prefix) > 0 || has(`"level":`)):
		return Request{}, otherMessage
	}
	return r.parseAccessLine(object)
}

// eachMember walks a JSON object of strings and numbers, several times faster than
// encoding/json. Strings keep their escapes.
func eachMember(line []byte, visit func(name, value []byte)) (wellFormed bool) {
	for rest := line[1:]; ; rest = rest[1:] {
		name, after, ok := cutQuoted(rest)
		after = skipSpaces(after)
		if !ok || len(after) == 0 || after[0] != ':' {
			return false
		}
		value, after, quoted := cutQuoted(after[1:])
		if !quoted {
			end := max(bytes.IndexAny(after, ",}"), 0)
			value, after = bytes.TrimSpace(after[:end]), after[end:]
		}
		visit(name, value)
		rest = skipSpaces(after)
		if len(rest) == 0 || rest[0] != ',' {
			return string(rest) == "}"
		}
	}
}

// unescape undoes the escapes of a string from eachMember. Go's servers write & as \u0026.
func unescape(value []byte) string {
	text := string(value)
	if bytes.IndexByte(value, '\\') >= 0 {
		_ = json.Unmarshal([]byte(`"`+text+`"`), &text) // a broken escape stays as it is
	}
	return text
}
