// Package discover keeps track of what a map server offers. It finds and reads the server's
// documents, again from time to time, and keeps them across restarts.
package discover

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/state"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// Server is a map server, as far as it is known.
type Server struct {
	origin *ogc.Origin
	client *fetch.Client
	// transport is not the tiles', so that nothing else can take their connections.
	transport *http.Transport
	state     *state.Store
	log       *slog.Logger

	mu      sync.Mutex // held to replace current
	current atomic.Pointer[View]
	changed func(*View)

	rounds    rounds
	documents documentCache

	running context.Context // ends at Close
	stop    context.CancelFunc
	stopped sync.WaitGroup
}

// View is one discovery under one config. It never changes.
type View struct {
	Config *config.Config
	Origin *ogc.Origin
	Index  *ogc.Index
	// Entries are those of the index that have a URL for tiles.
	Entries []*ogc.Entry
	// TileRoot is the scheme and host at which tiles are fetched, if that is not the origin's.
	TileRoot string

	found findings
}

// New returns a server that knows what store has kept of it. It asks the origin nothing until Start or Discover.
// changed is called with the first view, and then, one call at a time, with each that could read a request differently.
func New(cfg *config.Config, client *fetch.Client, store *state.Store, log *slog.Logger, changed func(*View)) (*Server, error) {
	origin, err := ogc.ParseOrigin(cfg.Origin)
	if err != nil {
		return nil, err
	}
	s := &Server{origin: origin, client: client, transport: client.NewTransport(), state: store, changed: changed, log: log.With("origin", cfg.ShownOrigin())}
	s.running, s.stop = context.WithCancel(context.Background())
	s.rounds.init()
	s.documents.init()
	s.publish(cfg, s.loadSaved())
	return s, nil
}

// Start discovers in the background, now and from time to time, until Close.
func (s *Server) Start() { s.stopped.Go(s.keepDiscovering) }

// Close ends discovery and drops idle connections.
func (s *Server) Close() {
	s.stop()
	s.stopped.Wait()
	s.documents.entries.Close()
	s.transport.CloseIdleConnections()
}

// View returns what is known now.
func (s *Server) View() *View { return s.current.Load() }

// Reload applies new layer settings.
func (s *Server) Reload(cfg *config.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.publish(cfg, s.View().found)
	s.reportUnmatchedSettings()
}

// adopt puts a discovery into force, and reports whether it changes any answer.
func (s *Server) adopt(found findings) (changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.View()
	if found.sameAs(old.found) {
		same := *old
		same.found = found
		s.current.Store(&same)
		return false
	}
	s.publish(old.Config, found)
	return true
}

func (s *Server) publish(cfg *config.Config, found findings) {
	v := &View{Config: cfg, Origin: s.origin, found: found}
	for _, settings := range cfg.Discovered {
		// The document that is missing may be the one that says which groups hold a guarded layer.
		if found.partial && settings.Auth != cfg.Defaults.Auth {
			found = findings{}
		}
	}
	if found.tileRoot != s.origin.Root {
		v.TileRoot = found.tileRoot
	}
	v.Index = ogc.NewIndex(s.origin, found.parsed(), found.isGiven)
	for _, entry := range v.Index.Layers {
		if _, ok := v.Index.Default(entry); ok {
			v.Entries = append(v.Entries, entry)
		}
	}
	s.current.Store(v)
	s.changed(v)
}
