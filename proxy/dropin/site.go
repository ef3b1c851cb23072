// Package dropin stands in for a map server: it discovers the server's layers, recognises
// its tile URLs, serves its documents with our address in them and passes all else through.
package dropin

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/state"
	"foretile/proxy/catalog"
	"foretile/upstream"
	"foretile/upstream/ogc"
)

// Site is a catalog.Site.
type Site struct {
	origin *ogc.Origin
	client *upstream.Client
	// transport is not the tiles', so that nothing else can take their connections.
	transport *http.Transport
	state     *state.Store
	log       *slog.Logger

	mu      sync.Mutex // held to replace current
	current atomic.Pointer[view]

	rounds    rounds
	documents documentCache
	passing   gate

	running context.Context // ends at Close
	stop    context.CancelFunc
	stopped sync.WaitGroup
}

// New returns a site that knows what store has kept of it. It asks the origin nothing until Start or Discover.
func New(cfg *config.Config, client *upstream.Client, store *state.Store, log *slog.Logger) (*Site, error) {
	origin, err := ogc.ParseOrigin(cfg.Origin)
	if err != nil {
		return nil, err
	}
	s := &Site{origin: origin, client: client, transport: client.NewTransport(), state: store, log: log.With("origin", cfg.ShownOrigin())}
	s.running, s.stop = context.WithCancel(context.Background())
	s.rounds.init()
	s.documents.init()
	s.passing.init(cfg.Upstream.MaxPassThrough)
	s.current.Store(s.newView(cfg, s.loadSaved(), 1))
	return s, nil
}

// Start discovers in the background, now and from time to time, until Close.
func (s *Site) Start() { s.stopped.Go(s.keepDiscovering) }

// Close ends discovery and drops idle connections.
func (s *Site) Close() {
	s.stop()
	s.stopped.Wait()
	s.transport.CloseIdleConnections()
}

// Reload applies new layer settings.
func (s *Site) Reload(cfg *config.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.current.Load()
	s.current.Store(s.newView(cfg, old.found, old.version+1))
	s.reportUnmatchedSettings()
}

// adopt puts a discovery into force, and reports whether it changes any answer.
func (s *Site) adopt(found findings) (changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.current.Load()
	if found.means(old.found) {
		same := *old
		same.found = found
		s.current.Store(&same)
		return false
	}
	s.current.Store(s.newView(old.cfg, found, old.version+1))
	return true
}

// Layers implements catalog.Site.
func (s *Site) Layers() []*catalog.Layer { return s.current.Load().layers }

// Version implements catalog.Site.
func (s *Site) Version() uint64 { return s.current.Load().version }

// Match implements catalog.Site.
func (s *Site) Match(path, query string) catalog.Match { return s.current.Load().match(path, query) }

// Serve implements catalog.Site.
func (s *Site) Serve(w http.ResponseWriter, r *http.Request, from catalog.Caller) {
	x := &exchange{Site: s, w: newPatientWriter(w, s.current.Load().cfg), r: r, from: from, path: r.URL.EscapedPath()}
	defer x.w.finish()
	reading := r.Method == http.MethodGet || r.Method == http.MethodHead
	place := x.index().Place(x.path, r.URL.RawQuery, reading)
	if place == ogc.Outside {
		x.refuse(http.StatusNotFound, "not found: this is not one of the origin's paths")
		return
	}
	var key string
	if reading {
		x.role, key = x.index().Role(x.path, r.URL.RawQuery)
	}
	if x.role != ogc.Shared || from.Private || !x.serveShared(key, place == ogc.Advertised) {
		x.passThrough()
	}
}

// exchange is one request that is not for a cached tile.
type exchange struct {
	*Site
	w    *patientWriter
	r    *http.Request
	from catalog.Caller
	path string // escaped
	role ogc.Role
}

func (s *Site) index() *ogc.Index { return s.current.Load().index }

// refuse answers with an error of our own.
func (x *exchange) refuse(status int, message string) {
	x.from.SetCORS()
	x.w.Header().Set("Cache-Control", "no-store")
	http.Error(x.w, message, status)
}

// UnmatchedSettings returns the layers that the config has settings for and the origin does not list.
func (s *Site) UnmatchedSettings() (names []string) {
	v := s.current.Load()
	for name, settings := range v.cfg.Layers {
		if settings.URL == "" && len(v.layers) > 0 && v.index.Layer(name) == nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (s *Site) reportUnmatchedSettings() {
	for _, name := range s.UnmatchedSettings() {
		s.log.Warn("the config has settings for a layer that the origin does not list", "layer", name)
	}
}
