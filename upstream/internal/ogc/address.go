package ogc

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/percent"
)

// alias is another address of the origin: its documents write root+mount for what we reach at local.
type alias struct{ root, mount, local string }

// endpoint is a decoded path that a document names.
type endpoint struct {
	path string
	// only is the one REQUEST that the path was named for, if it serves others too.
	only string
}

// reader holds the state of one Parse.
type reader struct {
	*Document
	origin *Origin
}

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

// services are the paths that GeoServer, GeoWebCache and MapProxy have below their mount point.
var services = regexp.MustCompile(`^(.*?)(/gwc/service/|/service/(?:wmts|tms|wms)|/wmts/1\.0\.0/WMTSCapabilities\.xml$|/tms/1\.0\.0|/(?:service|wms|ows)$)`)

func splitMount(path string) (mount, service string) {
	if parts := services.FindStringSubmatch(path); parts != nil {
		return parts[1], parts[2]
	}
	return "", ""
}

// learnMount compares the URLs that a document gives for its own service with the path it
// came from. A server behind another proxy writes that proxy's host, and perhaps another path.
func (r *reader) learnMount(ownURLs ...string) {
	local, service := splitMount(r.path)
	probed := r.path != r.origin.Path
	for _, rawURL := range ownURLs {
		root, rest, ok := splitURL(strings.TrimSpace(rawURL))
		named, _, _ := strings.Cut(rest, "?")
		mount, namedService := splitMount(named)
		switch {
		case !ok || service == "" || namedService == "":
		case !probed && (root == r.origin.Root || namedService != service):
		case root == r.origin.Root && under(named, local):
		default:
			r.addAlias(alias{root, mount, local})
			return
		}
	}
}

func (r *reader) addAlias(a alias) {
	const maxAliases = 64
	if len(r.aliases) < maxAliases && !slices.Contains(r.aliases, a) {
		r.aliases = append(r.aliases, a)
	}
}

// throughAliases returns the path and query at the origin of a URL at one of its aliases.
func throughAliases(aliases []alias, root, rest string) (string, bool) {
	best := -1
	for i, a := range aliases {
		tail, found := strings.CutPrefix(rest, a.mount)
		if a.root == root && found && (tail == "" || strings.ContainsAny(tail[:1], "/?#")) && (best < 0 || len(a.mount) > len(aliases[best].mount)) {
			best = i
		}
	}
	if best < 0 {
		return "", false
	}
	return aliases[best].local + rest[len(aliases[best].mount):], true
}

// atOrigin returns the path and query of a URL at which the document offers a service.
// Whatever host it names is taken as a name for the origin.
func (r *reader) atOrigin(rawURL string) (path, rawQuery string) {
	rawURL, _, _ = strings.Cut(withScheme(rawURL, r.origin), "#")
	root, rest, absolute := splitURL(rawURL)
	if !absolute {
		path, rawQuery, _ = strings.Cut(rawURL, "?")
		return resolvePath(r.path, path), r.origin.withoutOwnParams(rawQuery)
	}
	if mapped, known := throughAliases(r.aliases, root, rest); known {
		rest = mapped
	} else {
		r.addAlias(alias{root: root})
	}
	if path, rawQuery, _ = strings.Cut(rest, "?"); path == "" {
		path = "/"
	}
	return path, r.origin.withoutOwnParams(rawQuery)
}

// noteTileURL follows local for the same URL.
func (r *reader) noteTileURL(rawURL string) {
	root, _, _ := splitURL(withScheme(rawURL, r.origin))
	if r.TileRoot == "" && !slices.ContainsFunc(r.aliases, func(a alias) bool { return a.root == root && a.mount != a.local }) {
		r.TileRoot = root
	}
}

func withScheme(rawURL string, origin *Origin) string {
	if rawURL = strings.TrimSpace(rawURL); strings.HasPrefix(rawURL, "//") {
		scheme, _, _ := strings.Cut(origin.Root, "//")
		return scheme + rawURL
	}
	return rawURL
}

func resolvePath(from, reference string) string {
	switch {
	case reference == "":
		return from
	case reference[0] == '/':
		return reference
	}
	return path.Join(from[:strings.LastIndexByte(from, '/')+1], reference)
}

// advertise records that the document offers something at a URL.
func (r *reader) advertise(rawURL string) (path, rawQuery string) {
	path, rawQuery = r.atOrigin(rawURL)
	r.endpoints = append(r.endpoints, endpoint{path: percent.Decode(path)})
	return escapeLiteral(path), rawQuery
}

// advertiseLegend is name for a picture, which may well be on somebody else's server.
func (r *reader) advertiseLegend(rawURL string) {
	root, rest, _ := splitURL(strings.TrimSpace(rawURL))
	if rest, ours := throughAliases(append(r.aliases, alias{root: r.origin.Root}), root, rest); ours {
		path, rawQuery, _ := strings.Cut(rest, "?")
		q, _ := distinctParams(rawQuery)
		r.endpoints = append(r.endpoints, endpoint{percent.Decode(path), strings.ToLower(q.Get("request"))})
	}
}

func (r *reader) skip(layer, reason string) { r.skipped = append(r.skipped, Skipped{layer, reason}) }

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

// hasDotSegment reports whether any server might find a dot segment in a path: some decode
// twice, take \ for /, or ignore what follows a ; in a segment.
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
