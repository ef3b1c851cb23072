package fetch

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/config"
	"foretile/internal/stats"
)

const (
	connectTimeout     = 10 * time.Second
	maxIdleConnections = 512
	maxHeaderBytes     = 64 << 10
)

// Client holds the connections, queues and health of every origin.
type Client struct {
	// name is that of the named origin which the client is for, if any.
	name      string
	settings  atomic.Pointer[config.Upstream]
	roots     *x509.CertPool
	transport *http.Transport
	userAgent string
	via       string
	// usualHeader is shared by the sources that have no headers of their own, since there may be very many.
	usualHeader http.Header
	log         *slog.Logger
	following   *atomic.Pointer[followedLayers] // see SetWatch

	running    context.Context // ends at Close
	stop       context.CancelFunc
	rechecking sync.WaitGroup

	mu    sync.Mutex
	hosts map[string]*host
	// realETags says, for each layer, whether any of its tiles has had an ETag that tells tiles apart.
	realETags map[string]*atomic.Bool
}

// NewClient fails only if the CA file cannot be used.
func NewClient(settings config.Upstream, version string, log *slog.Logger) (*Client, error) {
	via := "1.1 foretile-" + strings.ToLower(rand.Text()[:10])
	return newClient(&Client{userAgent: "foretile/" + version, via: via, log: log, following: new(atomic.Pointer[followedLayers])}, settings)
}

// Named returns a client for a named origin. It has its own connections, queues and health, and c's Via.
func (c *Client) Named(name string, settings config.Upstream) (*Client, error) {
	return newClient(&Client{name: name, userAgent: c.userAgent, via: c.via, log: c.log.With("name", name), following: c.following}, settings)
}

func newClient(c *Client, settings config.Upstream) (*Client, error) {
	c.hosts, c.realETags = map[string]*host{}, map[string]*atomic.Bool{}
	c.settings.Store(&settings)
	if settings.CAFile != "" {
		var err error
		if c.roots, err = loadRoots(settings.CAFile); err != nil {
			return nil, fmt.Errorf("upstream.ca_file: %w", err)
		}
	}
	c.transport, c.usualHeader = c.NewTransport(), c.Header(nil)
	c.running, c.stop = context.WithCancel(context.Background())
	return c, nil
}

func loadRoots(file string) (*x509.CertPool, error) {
	certificates, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(certificates) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return roots, nil
}

// NewTransport returns a connection pool of its own, with the configured CA and
// the environment's proxy. It never asks for or undoes compression by itself.
func (c *Client) NewTransport() *http.Transport {
	return &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSClientConfig:        &tls.Config{RootCAs: c.roots},
		TLSHandshakeTimeout:    connectTimeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdleConnections,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
}

// Via is this process's mark on requests to origins. A request that arrives with it has looped.
func (c *Client) Via() string { return c.via }

// Header returns the headers of a request to an origin, with a layer's own among them.
func (c *Client) Header(own map[string]string) http.Header {
	// GeoWebCache's REST service answers 406 unless Accept covers XML.
	header := http.Header{"User-Agent": {c.userAgent}, "Via": {c.via}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}}
	for name, value := range own {
		header.Set(name, value)
	}
	return header
}

// Reload applies new limits, and forgets failures that the old config may have caused.
func (c *Client) Reload(settings config.Upstream) {
	c.settings.Store(&settings)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, h := range c.hosts {
		h.queue.resize(settings.MaxRequests, settings.MaxQueue)
		h.forget()
	}
}

// Close ends rechecks and drops idle connections.
func (c *Client) Close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.rechecking.Wait()
	c.transport.CloseIdleConnections()
}

// Stats describes each origin host.
func (c *Client) Stats() []stats.Origin {
	c.mu.Lock()
	defer c.mu.Unlock()
	origins := make([]stats.Origin, 0, len(c.hosts))
	for _, name := range slices.Sorted(maps.Keys(c.hosts)) {
		origin := c.hosts[name].stats()
		origin.Name = c.name
		origins = append(origins, origin)
	}
	return origins
}

func (c *Client) host(name string) *host {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hosts[name] == nil {
		h := &host{name: name, log: c.log.With("origin", name), failureLog: rate.Sometimes{Interval: time.Second}}
		settings := c.settings.Load()
		h.queue.resize(settings.MaxRequests, settings.MaxQueue)
		c.hosts[name] = h
	}
	return c.hosts[name]
}

// MaxTileSize is upstream.max_tile_size.
func (c *Client) MaxTileSize() int64 { return c.settings.Load().MaxTileSize }

// Timeout is upstream.timeout.
func (c *Client) Timeout() time.Duration { return c.settings.Load().Timeout }

// ErrTooLarge is the failure for a tile over MaxTileSize.
func (c *Client) ErrTooLarge() *Error { return errTooLarge(c.MaxTileSize()) }
