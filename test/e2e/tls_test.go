package e2e

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

// tlsGet makes a request on a new connection, which trusts only the proxy's present certificate.
func tlsGet(t *testing.T, proxy *http2Proxy, protocol, path string) rig.Answer {
	t.Helper()
	transport := &http.Transport{TLSClientConfig: proxy.certificate.TLS(), ForceAttemptHTTP2: protocol == "HTTP/2.0"}
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport, Timeout: rig.Patience}).Get(proxy.base() + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.Proto != protocol {
		t.Fatalf("%s came over %s, want %s (%v)", path, response.Proto, protocol, err)
	}
	return rig.Answer{Status: response.StatusCode, Header: response.Header, Body: body}
}

func TestTLSDocumentsHaveHTTPSURLs(t *testing.T) {
	t.Parallel()
	site := rig.StartGeoServer(t)
	for _, fastPath := range []bool{true, false} {
		proxy := http2Mode{true, fastPath}.serve(t, dropinConfig(site.Base, ""))
		dropinAwaitLog(t, proxy.Proxy, "layers discovered")
		for _, protocol := range []string{"HTTP/2.0", "HTTP/1.1"} {
			for _, path := range []string{"/topp:roads.json", "/WMTSCapabilities.xml", "/ogcapi", dropinWMTSCaps} {
				if body := tlsGet(t, proxy, protocol, path).Body; !bytes.Contains(body, []byte(proxy.base()+"/")) || bytes.Contains(body, []byte(proxy.URL)) {
					t.Errorf("%v, %s: %s has other URLs than %s: %.300q", proxy.http2Mode, protocol, path, proxy.base(), body)
				}
			}
		}
	}
}

func TestTLSReloadsItsCertificateAndKeepsConnections(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	for _, fastPath := range []bool{true, false} {
		proxy := http2Mode{true, fastPath}.serve(t, layerConfig(origin.Template()))
		before := proxy.dial(t)
		expectTile(t, before.Get("/1/0/0.png"), origin, "/1/0/0.png", "MISS")
		for _, protocol := range []string{"HTTP/2.0", "HTTP/1.1"} {
			proxy.certificate.Renew(t)
			reloadProxy(t, proxy.Proxy, "config reloaded")
			if answer := tlsGet(t, proxy, protocol, "/1/0/0.png"); !bytes.Equal(answer.Body, origin.Body("/1/0/0.png")) {
				t.Errorf("%v, %s: got %d %.80q", proxy.http2Mode, protocol, answer.Status, answer.Body)
			}
		}
		expectTile(t, before.Get("/1/0/0.png"), origin, "/1/0/0.png", "HIT")
		proxy.expectHits(t, 3)
	}
}

func TestTLSRefusesPlainHTTPAsTheReleaseDid(t *testing.T) {
	t.Parallel()
	config := rig.NewCertificate(t).Setting() + layerConfig(rig.StartOrigin(t).Template())
	release, current := rig.Release(t).Serve(t, config), rig.Serve(t, config)
	answer := func(proxy *rig.Proxy, method string) string {
		socket := rig.Dial(t, proxy.Address(), nil)
		_, _ = io.WriteString(socket, method+" /1/0/0.png HTTP/1.1\r\nHost: tiles\r\n\r\n")
		text, _ := io.ReadAll(socket) // it may end in a reset
		return string(text)
	}
	for _, method := range []string{"GET", "HEAD", "POST", "PUT", "OPTIONS"} {
		if got, want := answer(current, method), answer(release, method); got != want || !strings.HasPrefix(got, "HTTP/1.0 400 ") {
			t.Errorf("%s got %q, and from the release %q", method, got, want)
		}
	}
}
