package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"foretile/test/rig"
	"foretile/tile"
)

// smallWindow makes a tile wait for several WINDOW_UPDATE frames.
const smallWindow = 5000

// A client speaks one protocol to one proxy. Over HTTP/2, all who use it share one connection.
type client struct {
	proxy     *proxy
	http2     bool
	windows   *http.HTTP2Config
	transport *http.Transport
}

// addClients adds one for HTTP/1.1, one for HTTP/2, and one for HTTP/2 with small windows.
func (p *proxy) addClients() {
	small := &http.HTTP2Config{MaxReceiveBufferPerStream: smallWindow, MaxReceiveBufferPerConnection: 64 << 10}
	p.clients = []*client{{proxy: p}, {proxy: p, http2: true}, {proxy: p, http2: true, windows: small}}
	p.renewTransports()
}

// renewTransports is for a proxy that has stopped. A transport keeps an HTTP/2 connection
// that was closed before its first request, and fails the next request with it.
func (p *proxy) renewTransports() {
	for _, c := range p.clients {
		c.transport = &http.Transport{
			DisableCompression: true, MaxIdleConnsPerHost: 256, Protocols: &http.Protocols{}, HTTP2: c.windows, TLSClientConfig: p.certificate.TLS(),
		}
		c.transport.Protocols.SetHTTP1(!c.http2)
		c.transport.Protocols.SetHTTP2(c.http2)
		c.transport.Protocols.SetUnencryptedHTTP2(c.http2)
	}
	rig.Client.CloseIdleConnections()
}

func (p *proxy) closeIdleConnections() {
	for _, c := range p.clients {
		c.transport.CloseIdleConnections()
	}
	rig.Client.CloseIdleConnections()
}

// certificateInUse is nil while the proxy runs without TLS.
func (p *proxy) certificateInUse() *rig.Certificate {
	if p.tls {
		return p.certificate
	}
	return nil
}

var protocols = []string{"over HTTP/2 with TLS", "over cleartext HTTP/2", "over HTTP/1.1 with TLS", "over plain HTTP/1.1"}

func (c *client) protocol() string {
	switch {
	case c.http2 && c.proxy.tls:
		return protocols[0]
	case c.http2:
		return protocols[1]
	case c.proxy.tls:
		return protocols[2]
	}
	return protocols[3]
}

// send makes a request, with headers as name, value, name, value. An answer over another protocol is an error.
func (c *client) send(ctx context.Context, method, path, body string, headers ...string) (rig.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, rig.Patience)
	defer cancel()
	url := c.proxy.URL + path
	if c.proxy.tls {
		url = "https://" + c.proxy.Address() + path
	}
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return rig.Answer{}, err
	}
	for i := 0; i+1 < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return rig.Answer{}, err
	}
	defer response.Body.Close()
	if (response.ProtoMajor == 2) != c.http2 {
		return rig.Answer{}, fmt.Errorf("the answer came over %s", response.Proto)
	}
	whole, err := io.ReadAll(response.Body)
	return rig.Answer{Status: response.StatusCode, Header: response.Header, Body: whole}, err
}

// ask is send for a request that must get an answer, of any status.
func (s *soak) ask(c *client, method, path, body string, headers ...string) rig.Answer {
	answer, err := c.send(context.Background(), method, path, body, headers...)
	if err != nil {
		s.t.Fatalf("proxy %d, %s %s %s: %v", c.proxy.index, method, path, c.protocol(), err)
	}
	return answer
}

// checkFastPath shows that the fast path answers each kind of client. No other may be running, since the proxy has one count for all.
func (s *soak) checkFastPath(p *proxy) {
	for _, c := range p.clients {
		before := p.Stats().Requests.FastPath
		rig.Eventually(s.t, "the fast path to answer "+c.protocol(), func() bool {
			s.get(c, s.steady, tile.Coord{Z: cellZoom})
			return p.Stats().Requests.FastPath > before
		})
	}
}
