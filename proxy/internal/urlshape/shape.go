// Package urlshape shows an operator which URLs are not being cached, and why. It reduces the URL of each request that passes
// through to a shape, which holds no secret, and a [Table] counts the commonest shapes for the admin API.
package urlshape

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"foretile/internal/percent"
	"foretile/internal/query"
)

const (
	// A shape ends in an ellipsis where the URL goes past one of these.
	maxSegments    = 16
	maxParams      = 32
	maxShapeLength = 400
	ellipsis       = "…"

	// hidden stands for text that may be a token or a session id.
	hidden = "{id}"
	// maxNameLength bounds a segment or a parameter's name. A longer one is hidden.
	maxNameLength = 64
)

var (
	methods = []string{
		http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
	}
	// number matches a run of digits. Its first three alternatives are digits that belong to a name and are kept,
	// as in 1.0.0, EPSG:4326, @2x and v1.
	number  = regexp.MustCompile(`(?i)^\d\.\d\.\d$|epsg:\d{1,6}\b|[a-z@]\d(?:x\b|\b)|\d+(?:\.\d+)?`)
	keyword = regexp.MustCompile(`^[A-Za-z]{1,24}$`)
	// secretFollows matches a segment that announces a secret, as in /token/abc.
	secretFollows = regexp.MustCompile(`(?i)(key|token|secret|password|auth|signature|session|sessionid)s?$`)
)

// Of returns a request's shape, which similar requests share, such as GET /tiles/{n}/{n}/{n}.png?style.
// It has no parameter's value but those of SERVICE and REQUEST, and nothing that looks like a token.
func Of(method, path, rawQuery string) string {
	if !slices.Contains(methods, method) {
		method = "OTHER"
	}
	shape := method + " " + pathShape(path) + queryShape(rawQuery)
	if len(shape) > maxShapeLength {
		return strings.ToValidUTF8(shape[:maxShapeLength], "") + ellipsis
	}
	return shape
}

func pathShape(path string) string {
	var segments []string
	previous := ""
	for segment := range strings.SplitSeq(path, "/") {
		if len(segments) > maxSegments {
			segments = append(segments, ellipsis)
			break
		}
		segment, _, _ = strings.Cut(percent.Decode(segment), ";") // Java servers put the session id after it
		if segment != "" && secretFollows.MatchString(previous) {
			segments = append(segments, hidden)
		} else {
			segments = append(segments, nameShape(segment))
		}
		previous = segment
	}
	return strings.Join(segments, "/")
}

// queryShape sorts the names and folds their case, so that all spellings have one shape.
func queryShape(rawQuery string) string {
	var params []string
	for p := range query.All(rawQuery) {
		if len(params) == maxParams {
			params = append(params, ellipsis)
			break
		}
		switch {
		case p.Is("service") && keyword.MatchString(p.Value):
			params = append(params, "service="+nameShape(strings.ToUpper(p.Value)))
		case p.Is("request") && keyword.MatchString(p.Value):
			params = append(params, "request="+nameShape(p.Value))
		default:
			params = append(params, strings.ToLower(ParamName(p)))
		}
	}
	if len(params) == 0 {
		return ""
	}
	slices.Sort(params)
	// Those with a value say the most, so they go first.
	slices.SortStableFunc(params, func(a, b string) int { return strings.Count(b, "=") - strings.Count(a, "=") })
	return "?" + strings.Join(slices.Compact(params), "&")
}

// ParamName makes a parameter's name fit to show. A parameter with no = is hidden, as it may be a secret value.
func ParamName(p query.Param) string {
	if p.Value == "" && p.IsAmbiguous() {
		return hidden
	}
	return nameShape(p.Name)
}

// nameShape makes a client's text fit to show. It has {n} for each number, and is {id} if it may be a secret.
func nameShape(text string) string {
	if len(text) > maxNameLength || strings.ContainsAny(text, "=&?") || looksRandom(text) {
		return hidden
	}
	text = number.ReplaceAllStringFunc(text, func(match string) string {
		if strings.Count(match, ".") == 2 || !unicode.IsDigit(rune(match[0])) {
			return match
		}
		return "{n}"
	})
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// looksRandom counts the changes between letters and digits, and from small letters to capitals.
// A name has a few of the second kind, as GoogleMapsCompatible does, and a token has many of both.
func looksRandom(text string) bool {
	var previous rune
	var digitChanges, caseChanges, digits int
	for _, r := range text {
		switch {
		case unicode.IsDigit(r) && unicode.IsLetter(previous), unicode.IsLetter(r) && unicode.IsDigit(previous):
			digitChanges++
		case unicode.IsUpper(r) && unicode.IsLower(previous):
			caseChanges++
		}
		if unicode.IsDigit(r) {
			digits++
		}
		previous = r
	}
	isDenselyMixed := caseChanges >= 3 && 6*(caseChanges+digitChanges) > len(text)
	hasLongNumber := digitChanges > 0 && digits > 12
	return len(text) >= 8 && (digitChanges >= 3 || isDenselyMixed || hasLongNumber)
}
