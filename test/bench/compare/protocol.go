//go:build linux

package main

// cipher is Go's first choice. Every server is checked to use it.
const cipher = "TLS_AES_128_GCM_SHA256"

// protocol is what a server is measured over. The zero value is plain HTTP/1.1.
type protocol struct{ tls, http2 bool }

var (
	http2OverTLS   = protocol{tls: true, http2: true}
	http1OverTLS   = protocol{tls: true}
	cleartextHTTP2 = protocol{http2: true}
)

func (p protocol) title() string {
	return map[protocol]string{{}: "plain HTTP/1.1", http2OverTLS: "HTTP/2 over TLS", http1OverTLS: "HTTP/1.1 over TLS", cleartextHTTP2: "cleartext HTTP/2"}[p]
}

func (p protocol) connections() int {
	if p.http2 {
		return 16
	}
	return 64
}

// streams is how many requests a connection has in progress.
func (p protocol) streams() int {
	if p.http2 {
		return 8
	}
	return 1
}

func (p protocol) scheme() string {
	if p.tls {
		return "https"
	}
	return "http"
}

func (p protocol) alpn() string {
	if p.http2 {
		return "h2"
	}
	return "http/1.1"
}
