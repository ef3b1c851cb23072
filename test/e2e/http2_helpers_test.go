package e2e

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"foretile/test/rig"
)

// An http2Mode is one of the ways in which a proxy serves HTTP/2.
type http2Mode struct{ overTLS, fastPath bool }

func (m http2Mode) String() string { return fmt.Sprintf("tls=%t,fast_path=%t", m.overTLS, m.fastPath) }

// inEachHTTP2Mode runs a test against net/http too, which shows that it asks for nothing unusual.
func inEachHTTP2Mode(t *testing.T, test func(*testing.T, http2Mode)) {
	t.Parallel()
	for _, mode := range []http2Mode{{true, true}, {true, false}, {false, true}, {false, false}} {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}

// http2Proxy is a proxy and, if it has TLS, its certificate.
type http2Proxy struct {
	*rig.Proxy
	http2Mode
	certificate *rig.Certificate
}

func (m http2Mode) serve(t *testing.T, config string) *http2Proxy {
	t.Helper()
	p := &http2Proxy{http2Mode: m}
	if m.overTLS {
		p.certificate = rig.NewCertificate(t)
		config = p.certificate.Setting() + config
	}
	p.Proxy = rig.Serve(t, fmt.Sprintf("fast_path: %t\n%s", m.fastPath, config))
	return p
}

// base returns the tile listener's URL with its true scheme.
func (p *http2Proxy) base() string {
	if p.overTLS {
		return strings.Replace(p.URL, "http", "https", 1)
	}
	return p.URL
}

func (p *http2Proxy) dial(t *testing.T, settings ...http2.Setting) *rig.HTTP2 {
	t.Helper()
	return rig.DialHTTP2(t, p.Address(), p.certificate, settings...)
}

// expectHits waits for the count of hits to reach a number, and checks that the fast path, if it is on, answered them all.
func (p *http2Proxy) expectHits(t *testing.T, want int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(want, " hits"), func() bool { return p.Stats().Requests.Total.Hit >= uint64(want) })
	got, wantFast := p.Stats().Requests, 0
	if p.fastPath {
		wantFast = want
	}
	if got.Total.Hit != uint64(want) || got.FastPath != uint64(wantFast) {
		t.Errorf("there were %d hits, %d by the fast path; want %d and %d", got.Total.Hit, got.FastPath, want, wantFast)
	}
}

// expectTile checks that a stream has brought the whole of the origin's tile, with the given X-Cache.
func expectTile(t *testing.T, s *rig.Stream, origin *rig.Origin, path, cache string) {
	t.Helper()
	if !s.Ended || s.Status != 200 || s.Cache() != cache || !bytes.Equal(s.Body, origin.Body(path)) {
		t.Fatalf("stream %d gave %d %q with %d bytes of %q (ended %t, reset %q); want %s of %s", s.ID, s.Status, s.Cache(), len(s.Body), rig.PNGLabel(s.Body), s.Ended, s.Reset, cache, path)
	}
}
