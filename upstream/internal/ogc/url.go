package ogc

import (
	"net/url"
	"path"
	"regexp"
	"strings"

	"foretile/internal/percent"
)

// splitURL takes an absolute URL apart without decoding it, since it may be a template.
func splitURL(rawURL string) (root, rest string, ok bool) {
	scheme, rest, found := strings.Cut(rawURL, "://")
	if !found || !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
		return "", "", false
	}
	end := strings.IndexAny(rest, "/?#")
	if end < 0 {
		end = len(rest)
	}
	return rootOf(scheme, rest[:end]), rest[end:], true
}

// withScheme gives a URL that starts with // the origin's scheme.
func withScheme(rawURL string, origin *Origin) string {
	if rawURL = strings.TrimSpace(rawURL); strings.HasPrefix(rawURL, "//") {
		scheme, _, _ := strings.Cut(origin.Root, "//")
		return scheme + rawURL
	}
	return rawURL
}

// resolvePath returns the path that a reference, which may be relative, means in the document at the path from.
func resolvePath(from, reference string) string {
	switch {
	case reference == "":
		return from
	case reference[0] == '/':
		return reference
	}
	return path.Join(from[:strings.LastIndexByte(from, '/')+1], reference)
}

// under reports whether a path is a directory or lies below it.
func under(path, directory string) bool {
	rest, found := strings.CutPrefix(path, directory)
	return found && (rest == "" || rest[0] == '/')
}

var (
	anyEscape = regexp.MustCompile(`%([0-9a-fA-F]{2})|%[uU]00([0-7][0-9a-fA-F])`)
	// Overlong and full-width forms of . / and \, which some servers fold.
	foldedMarks = strings.NewReplacer("\xc0\xae", ".", "\xe0\x80\xae", ".", "\uff0e", ".", "\xc0\xaf", "/", "\xe0\x80\xaf", "/",
		"\uff0f", "/", "\xc1\x9c", "/", "\uff3c", "/", `\`, "/")
)

// hasDotSegment reports whether any server might find a segment such as .. in a path: some
// decode twice, take \ for /, or ignore what follows a ; in a segment.
func hasDotSegment(path string) bool {
	for rounds := 0; strings.Contains(path, "%") && anyEscape.MatchString(path); rounds++ {
		if rounds == 4 {
			return true
		}
		if decoded := percent.Decode(path); decoded != path {
			path = decoded
			continue
		}
		path = anyEscape.ReplaceAllStringFunc(path, func(escape string) string { return percent.Decode("%" + escape[len(escape)-2:]) })
	}
	if strings.ContainsFunc(path, func(r rune) bool { return r == '\\' || r > '~' }) {
		path = foldedMarks.Replace(path)
	}
	for segment := range strings.SplitSeq(path, "/") {
		if end := strings.IndexAny(segment, ";?#\x00"); end >= 0 {
			segment = segment[:end]
		}
		if strings.Contains(segment, ".") && strings.Trim(segment, ". \t\r\n") == "" {
			return true
		}
	}
	return false
}

// rootOf spells a scheme and an authority the one way in which roots are compared.
func rootOf(scheme, authority string) string {
	scheme = strings.ToLower(scheme)
	host := strings.ToLower(authority[strings.LastIndexByte(authority, '@')+1:])
	if scheme == "https" {
		return "https://" + strings.TrimSuffix(host, ":443")
	}
	return scheme + "://" + strings.TrimSuffix(host, ":80")
}

func joinQueries(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + "&" + b
}

func withQuery(path, rawQuery string) string {
	if rawQuery == "" {
		return path
	}
	return path + "?" + rawQuery
}

// escapeLiteral escapes only what cannot stand in a URL, in text that may be escaped already.
func escapeLiteral(text string) string {
	safe := "-._~:,@/?&=;+!$'()*"
	if _, err := url.PathUnescape(text); err == nil {
		safe += "%"
	}
	return percent.EncodeExcept(text, safe)
}

// endpointKey is the spelling in which decoded paths are compared: with no slash at the end.
func endpointKey(path string) string { return strings.TrimRight(path, "/") }

// pathKey is endpointKey for an escaped path, which may have a query.
func pathKey(address string) string {
	path, _, _ := strings.Cut(address, "?")
	return endpointKey(percent.Decode(path))
}
