package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"path/filepath"
	"testing"
	"time"
)

// A Certificate is self-signed, for 127.0.0.1.
type Certificate struct {
	// Path names one PEM file with both the certificate and its key.
	Path string

	pair tls.Certificate
}

// NewCertificate writes a certificate into a new directory.
func NewCertificate(t testing.TB) *Certificate {
	t.Helper()
	c := &Certificate{Path: filepath.Join(t.TempDir(), "tls.pem")}
	c.Renew(t)
	return c
}

// Renew replaces the file with one that has another key.
func (c *Certificate) Renew(t testing.TB) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	fields := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, IPAddresses: []net.IP{{127, 0, 0, 1}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(0, 3, 0),
		IsCA: true, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, fields, fields, key.Public(), key)
	check(t, err)
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes})...)
	writeText(t, c.Path, string(both))
	c.pair, err = tls.X509KeyPair(both, both)
	check(t, err)
}

// Setting returns the line of a proxy's config that uses the certificate.
func (c *Certificate) Setting() string { return fmt.Sprintf("tls: {cert: %q, key: %[1]q}\n", c.Path) }

// TLS returns a config that presents the certificate as it is now, trusts no other, and offers the given protocols.
func (c *Certificate) TLS(protocols ...string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(c.pair.Leaf)
	return &tls.Config{Certificates: []tls.Certificate{c.pair}, RootCAs: roots, NextProtos: protocols}
}

// A Socket is a client's connection, with or without TLS.
type Socket interface {
	net.Conn
	CloseWrite() error
}

// Dial connects until the test ends, over TLS if there is a certificate. Reads and writes fail after Patience.
func Dial(t testing.TB, address string, certificate *Certificate, protocols ...string) Socket {
	t.Helper()
	tcp, err := net.DialTimeout("tcp", address, Patience)
	check(t, err)
	t.Cleanup(func() { tcp.Close() })
	check(t, tcp.SetDeadline(time.Now().Add(Patience)))
	if certificate == nil {
		return tcp.(Socket)
	}
	config := certificate.TLS(protocols...)
	config.ServerName = "127.0.0.1"
	socket := tls.Client(tcp, config)
	check(t, socket.Handshake())
	return socket
}
