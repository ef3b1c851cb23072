package config

import (
	"net/http"
	"time"
)

// CDN describes a shared cache in front of the proxy. Each part is off while it is empty.
type CDN struct {
	TagHeader string
	TTL       time.Duration
	Purge     CDNPurge
}

// CDNPurge is the request that purges some tags. {tags} stands for them.
type CDNPurge struct {
	URL, Method string
	Headers     map[string]string
	Body        string
}

var cdnTTL = kind[time.Duration]{parse: lifetime.parse, format: func(ttl time.Duration) string {
	if ttl == 0 {
		return ""
	}
	return FormatDuration(ttl)
}}

func (c *CDN) schema() section {
	return section{
		{"tag_header", one(&c.TagHeader, fieldName)},
		{"ttl", one(&c.TTL, cdnTTL)},
		{"purge", section{
			{"url", one(&c.Purge.URL, webURL)},
			{"method", one(&c.Purge.Method, matching("(?i)[a-z]+", "write an HTTP method, such as PURGE or "+http.MethodPost))},
			{"headers", headerMap(&c.Purge.Headers)},
			{"body", one(&c.Purge.Body, anyText)},
		}},
	}
}
