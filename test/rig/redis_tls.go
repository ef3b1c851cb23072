package rig

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// StartRedisTLS starts a server that speaks only TLS and asks for a client certificate.
func StartRedisTLS(t testing.TB) *Redis {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA:        true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = "test"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	dir := t.TempDir()
	certFile, keyFile := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	check(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600))
	check(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))

	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	check(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(pair.Leaf)
	r := newRedis(t, &redis.Options{TLSConfig: &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{pair}}})
	r.args = []string{"--port", "0", "--tls-port", r.port(), "--tls-cert-file", certFile, "--tls-key-file", keyFile, "--tls-ca-cert-file", certFile}
	r.URL = "rediss://" + r.Addr + "?" + url.Values{"ca_file": {certFile}, "cert_file": {certFile}, "key_file": {keyFile}}.Encode()
	r.Start()
	return r
}
