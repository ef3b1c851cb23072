package ogc

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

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

// repeats reports whether a query gives a parameter just what the origin's URL does.
func (o *Origin) repeats(q query.Query, p query.Param) bool {
	own := o.params.Values(p.Key)
	if len(own) > 1 {
		return slices.Equal(own, q.Values(p.Key))
	}
	return len(own) == 1 && own[0] == p.Value
}

// withoutOwnLists leaves out of a client's query the lists that it repeats from the origin's URL, since every fetch gets those.
func (o *Origin) withoutOwnLists(rawQuery string) string {
	if !o.hasLists {
		return rawQuery
	}
	q := query.Parse(rawQuery)
	return q.Filter(func(p query.Param) bool { return !o.params.IsList(p.Key) || !o.repeats(q, p) }).Raw()
}
