package rig

import (
	"net/url"
	"testing"

	"github.com/redis/go-redis/v9"
)

// StartRedisTLS starts a server that speaks only TLS and asks for a client certificate.
func StartRedisTLS(t testing.TB) *Redis {
	t.Helper()
	certificate := NewCertificate(t)
	file := certificate.Path
	r := newRedis(t, &redis.Options{TLSConfig: certificate.TLS()})
	r.args = []string{"--port", "0", "--tls-port", r.port(), "--tls-cert-file", file, "--tls-key-file", file, "--tls-ca-cert-file", file}
	r.URL = "rediss://" + r.Addr + "?" + url.Values{"ca_file": {file}, "cert_file": {file}, "key_file": {file}}.Encode()
	r.Start()
	return r
}
