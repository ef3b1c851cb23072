package config

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"foretile/tile"
)

// CDN describes a shared cache in front of the proxy. Each part is off while it is empty.
type CDN struct {
	TagHeader string // Surrogate-Key, Cache-Tag or xkey, spelt so
	TTL       time.Duration
	Purge     CDNPurge
}

// CDNPurge is the request that purges some tags. {tags} stands for them.
type CDNPurge struct {
	URL     string
	Method  string // "" means POST
	Headers map[string]string
	Body    string
}

const tagsPlaceholder = "{tags}"

// HasJSONBody reports whether the body is a JSON object or array.
func (p *CDNPurge) HasJSONBody() bool {
	return strings.HasPrefix(p.Body, "[") || strings.HasPrefix(p.Body, "{") && !strings.HasPrefix(p.Body, tagsPlaceholder)
}

var (
	tagHeaders = []string{"Surrogate-Key", "Cache-Tag", "xkey"}

	tagHeader = kind[string]{parse: func(text string) (string, error) {
		i := slices.IndexFunc(tagHeaders, func(name string) bool { return foldKey(name) == foldKey(text) })
		if i < 0 {
			return "", errors.New("write Surrogate-Key for Fastly, Cache-Tag for Cloudflare or xkey for Varnish")
		}
		return tagHeaders[i], nil
	}}

	purgeURL = kind[string]{hide: hidePurgeURL, parse: func(text string) (string, error) {
		u, err := parseWebURL(text)
		switch {
		case err != nil:
			return "", err
		case strings.Contains(text, "#"):
			return "", errFragment
		case strings.EqualFold(u.Hostname(), "api.fastly.com") && strings.Contains(u.Path, tagsPlaceholder):
			// It would take them all for one tag, and answer 200.
			return "", errors.New(`Fastly takes only one tag in a path: end the URL with /purge, and add the header Surrogate-Key: "{tags}"`) //nolint:staticcheck // a name
		}
		return text, nil
	}}

	purgeMethod = kind[string]{parse: func(text string) (string, error) {
		return matching("[A-Z]+", "write an HTTP method, such as POST or PURGE").parse(strings.ToUpper(text))
	}}

	purgeBody = kind[string]{hide: hideAll, parse: func(text string) (string, error) {
		// [] can stand wherever the tags may: as a JSON value, or within a string.
		if (&CDNPurge{Body: text}).HasJSONBody() && !json.Valid([]byte(strings.ReplaceAll(text, tagsPlaceholder, "[]"))) {
			return "", errors.New(`this is not valid JSON: write it in single quotes, as in '{"tags": ["{tags}"]}'`)
		}
		return text, nil
	}}
)

// hidePurgeURL hides the path too, since a webhook has its token there.
func hidePurgeURL(rawURL string) string {
	shown := hideURL(rawURL)
	start := 0
	if i := strings.Index(shown, "://"); i >= 0 {
		start = i + len("://")
	}
	if host, path, _ := strings.Cut(shown[start:], "/"); path != "" {
		return shown[:start] + host + "/" + hidden
	}
	return shown
}

func (c *CDN) schema() section {
	return section{
		{"tag_header", one(&c.TagHeader, tagHeader)},
		{"ttl", one(&c.TTL, optionalDuration(tile.MaxLifetime))},
		{"purge", section{
			{"url", one(&c.Purge.URL, purgeURL)},
			{"method", one(&c.Purge.Method, purgeMethod)},
			{"headers", headerMap(&c.Purge.Headers)},
			{"body", one(&c.Purge.Body, purgeBody)},
		}},
	}
}

func (r *reader) checkCDN() {
	purge := &r.config.CDN.Purge
	texts := slices.AppendSeq([]string{purge.URL, purge.Body}, maps.Values(purge.Headers))
	switch {
	case strings.Join(texts, "")+purge.Method == "":
	case purge.URL == "":
		r.failKey("cdn.purge", "needs url, where to send the request")
	case r.config.CDN.TagHeader == "":
		r.failKey("cdn.purge", "the CDN would have no tags to purge by: set cdn.tag_header to one of %s", strings.Join(tagHeaders, ", "))
	case !strings.Contains(strings.Join(texts, "\n"), tagsPlaceholder):
		r.failKey("cdn.purge", `does not say where the tags go: put {tags} in the url, a header or the body, as in headers: {xkey-purge: "{tags}"}`)
	}
}
