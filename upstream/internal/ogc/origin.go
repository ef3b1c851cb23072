package ogc

import (
	"bytes"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// Origin is the URL of a map server, or of one of its documents.
type Origin struct {
	// Root is the scheme and host, without a default port.
	Root string
	// Path is escaped, and without the suffix of a server's web pages.
	Path string
	// Operation is the part of the query that asks for a document, such as SERVICE and REQUEST.
	Operation string

	rootWithUser string      // Root with the userinfo
	params       query.Query // the rest of the query, which goes on every shared fetch
	public       query.Query // the part of params that clients may see
	hasLists     bool        // params gives a name several values
	hidden       *regexp.Regexp
	secrets      []string
}

// publicKeys choose a map. Any other parameter of the origin's URL may be a secret.
var publicKeys = []string{"map", "project", "lang", "language", "layer", "layers", "namespace", "f", "format", "tiled"}

var webPages = regexp.MustCompile(`^(.*/geoserver[^/]*)/(web(/.*)?|index\.html)$|^(.*)/demo/?$`)

// ParseOrigin checks an origin's URL. Its errors never quote the URL.
func ParseOrigin(rawURL string) (*Origin, error) {
	u, err := url.Parse(strings.TrimSpace(rawURL))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("the origin must be an http:// or https:// URL with a host")
	}
	q, plain := orderedParams(u.RawQuery)
	o := &Origin{Root: rootOf(u.Scheme, u.Host), Path: u.EscapedPath()}
	if page := webPages.FindStringSubmatch(o.Path); page != nil && (page[1] != "" || strings.HasSuffix(page[4], "mapproxy")) {
		o.Path, q, plain = page[1]+page[4], q.Filter(query.Param.IsCredential), true
	}
	if !plain {
		return nil, errors.New("the origin's query has a bad % escape, over 64 parameters, or two values for SERVICE, REQUEST or VERSION")
	}
	if o.Path == "" {
		o.Path = "/"
	}
	o.params = q.Without(operationKeys...)
	o.hasLists = slices.ContainsFunc(o.params, func(p query.Param) bool { return o.params.IsList(p.Key) })
	o.Operation = q.Filter(func(p query.Param) bool { return !o.params.Has(p.Key) }).String()
	o.public = o.params.Filter(func(p query.Param) bool { return p.Is(publicKeys...) })
	o.rootWithUser = o.Root
	if u.User != nil {
		o.rootWithUser = strings.Replace(o.Root, "://", "://"+u.User.String()+"@", 1)
		password, _ := u.User.Password()
		if password != "" {
			o.secrets = spellings(password + "@")
		}
	}
	o.findSecrets()
	return o, nil
}

func (o *Origin) findSecrets() {
	var pairs []string
	for _, p := range o.params.Without(publicKeys...) {
		pairs = append(pairs, "(?i:"+anySpelling(p.Name)+`)(?:=|\\u003d)(?:`+anySpelling(p.Value)+")")
		// A short value could also be part of a name or a number.
		if p.IsCredential() && len(p.Value) >= 6 {
			o.secrets = append(o.secrets, spellings(p.Value)...)
		}
	}
	if len(pairs) > 0 {
		const and = xmlAmpersands + `|&|\\u0026`
		o.hidden, _ = regexp.Compile(`(\?|` + and + `)(?:` + strings.Join(pairs, "|") + `)(` + and + `|["'<\s#]|$)`) // fails only past the size limit of expressions
	}
}

// spellings lists the ways in which a server may write a value into a document.
func spellings(value string) []string {
	return slices.Compact([]string{value, strings.ReplaceAll(value, "/", `\/`), url.PathEscape(value), percent.Encode(value), url.QueryEscape(value)})
}

// anySpelling returns a regular expression for those.
func anySpelling(value string) string {
	forms := spellings(value)
	for i := range forms {
		forms[i] = regexp.QuoteMeta(strings.ToValidUTF8(forms[i], "\uFFFD"))
	}
	return strings.Join(forms, "|")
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

// Base is Path without a trailing slash, for other paths to be added to.
func (o *Origin) Base() string { return strings.TrimRight(o.Path, "/") }

// Fingerprint tells this origin from any other that might draw another map. It leaves
// out credentials, so that replacing one does not empty the cache.
func (o *Origin) Fingerprint() string {
	return o.Root + o.Base() + "?" + withoutCredentials(o.params).Canonical(true)
}

func withoutCredentials(q query.Query) query.Query {
	return q.Filter(func(p query.Param) bool { return !p.IsCredential() })
}

// NamesDocument reports whether the URL is, by its spelling alone, that of a document.
func (o *Origin) NamesDocument() bool {
	path := strings.ToLower(o.Path)
	return strings.Contains(strings.ToLower(o.Operation), "getcapabilities") || strings.HasSuffix(path, ".xml") || strings.HasSuffix(path, ".json")
}

// URL is where a shared fetch goes. It has the origin's userinfo and parameters, so it must not be shown.
func (o *Origin) URL(path, rawQuery string) string {
	return o.rootWithUser + withQuery(path, addMissing(rawQuery, o.params))
}

// PublicURL is URL at any root, without what may be secret.
func (o *Origin) PublicURL(root, path, rawQuery string) string {
	return root + withQuery(path, o.PassQuery(rawQuery))
}

// PassQuery adds to a client's query those of the origin's parameters that choose a map.
// The others stay out: they would give every client the operator's rights.
func (o *Origin) PassQuery(rawQuery string) string { return addMissing(rawQuery, o.public) }

// withoutOwnParams leaves out the pairs that the origin's URL has too, since every fetch gets those.
func (o *Origin) withoutOwnParams(rawQuery string) string {
	q := query.Parse(rawQuery)
	return q.Filter(func(p query.Param) bool { return !o.repeats(q, p) }).Raw()
}

func addMissing(rawQuery string, params query.Query) string {
	if len(params) == 0 {
		return rawQuery
	}
	present, _ := distinctParams(rawQuery)
	missing := params.Filter(func(p query.Param) bool { return !present.Has(p.Key) })
	return joinQueries(missing.String(), rawQuery)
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

// Scrub removes what a server has copied from the origin's URL into an answer.
func (o *Origin) Scrub(body []byte) []byte {
	if o.hidden == nil && o.secrets == nil {
		return body
	}
	return editText(body, func(text []byte) []byte {
		// One pass cannot take two neighbours, which share a separator.
		for pass := 0; o.hidden != nil && pass < len(o.params); pass++ {
			text = o.hidden.ReplaceAllFunc(text, o.dropPair)
		}
		for _, secret := range o.secrets {
			var keep []byte
			if strings.HasSuffix(secret, "@") {
				keep = []byte("@")
			}
			text = bytes.ReplaceAll(text, []byte(secret), keep)
		}
		return text
	})
}

func (o *Origin) dropPair(match []byte) []byte {
	parts := o.hidden.FindSubmatch(match)
	before, after := parts[1], parts[2]
	if len(after) > 0 && (after[0] == '&' || after[0] == '\\') {
		return before
	}
	return after
}

// editText applies an edit of ASCII text to a body in any encoding.
func editText(body []byte, edit func([]byte) []byte) []byte {
	utf16, name := encodingOf(body)
	if !strings.HasPrefix(name, "utf-16") {
		return edit(body)
	}
	text, _ := utf16.NewDecoder().Bytes(body) // both directions replace what they cannot convert
	body, _ = utf16.NewEncoder().Bytes(edit(text))
	return body
}
