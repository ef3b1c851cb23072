package discover

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"foretile/config"
	"foretile/internal/budget"
	"foretile/internal/state"
	"foretile/internal/wait"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// Server is a map server, as far as it is known.
type Server struct {
	name   string
	origin *ogc.Origin
	client *fetch.Client
	// transport is not the tiles', so that nothing else can take their connections.
	transport *http.Transport
	state     *state.Store
	shared    SharedStore
	budget    *budget.Budget
	log       *slog.Logger
	health    fetch.Discovery

	mu      sync.Mutex // held to replace current
	current atomic.Pointer[View]
	changed func(*View)

	rounds rounds
	// refused is from the last discovery, if that failed. See Recheck.
	refused    atomic.Pointer[refusal]
	rechecking atomic.Bool

	documents documentCache
	flights   singleflight.Group
	fetching  *wait.Gate
	// slowUntil is in Unix nanoseconds. See slowPeriod.
	slowUntil atomic.Int64
	lastPurge func() time.Time
	origins   func() int
	// hasAssetsFile is for keepSaving alone, once that has started.
	hasAssetsFile bool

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
	// serial is random for each published view, so two with one serial have the same Index, even those of different servers.
	serial uint64
}

// Options are what a Server needs besides the config. State, Shared and Budget may be nil.
type Options struct {
	// Name is that of a named origin, which has saved files of its own.
	Name   string
	Client *fetch.Client
	State  *state.Store
	Shared SharedStore
	// Budget bounds the documents that are fetched for clients.
	Budget *budget.Budget
	Log    *slog.Logger
	// LastPurge returns when one of the origin's layers was last purged whole, and Origins
	// how many origins share the disk's room for cached documents. Both may be nil.
	LastPurge func() time.Time
	Origins   func() int
	// Pool is the memory for cached documents. If it is nil, the server has one of its own.
	Pool *Pool
	// Replaces is a server that is about to be closed, or nil. If it is for the same origin, the new one knows what it knew.
	Replaces *Server
	// Changed is called with the first view, and then, one call at a time, with each that could read a request differently.
	Changed func(*View)
}

// New returns a server that knows what the disk, or else Redis, has kept of it. It asks the origin nothing until Start or Discover.
func New(cfg *config.Config, o Options) (*Server, error) {
	origin, err := ogc.ParseOrigin(cfg.Origin)
	if err != nil {
		return nil, err
	}
	_, host, _ := strings.Cut(strings.ToLower(origin.Root), "://")
	s := &Server{
		name: o.Name, origin: origin, client: o.Client, transport: o.Client.NewTransport(), state: o.State, shared: o.Shared, budget: o.Budget,
		changed: o.Changed, log: o.Log.With("origin", cfg.ShownOrigin()), health: o.Client.NewDiscovery(host),
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.rounds.init()
	s.fetching, s.lastPurge, s.origins = wait.NewGate(sharedAtOnce), o.LastPurge, o.Origins
	s.documents.init(cmp.Or(o.Pool, NewPool(func() int64 { return cfg.Cache.Memory.Size })), o.Budget)
	found := s.inheritedFindings(o.Replaces)
	if len(found.documents) == 0 {
		found = s.decode(s.state.Load(s.stateName(savedName)))
	}
	if len(found.documents) == 0 {
		found = s.loadShared(cfg.Defaults.Headers)
	}
	s.publish(cfg, found)
	if !s.inheritAssets(o.Replaces) {
		s.loadAssets()
	}
	return s, nil
}

// Start discovers in the background, now and from time to time, until Close.
func (s *Server) Start() {
	s.stopped.Go(s.keepDiscovering)
	if s.state != nil {
		s.stopped.Go(s.keepSaving)
	}
}

// Close ends discovery, saves the cached documents and drops idle connections.
func (s *Server) Close() {
	s.mu.Lock() // so that no recheck starts after the wait has
	s.stop()
	s.mu.Unlock()
	s.stopped.Wait()
	s.documents.close()
	s.transport.CloseIdleConnections()
}

// View returns what is known now.
func (s *Server) View() *View { return s.current.Load() }

// IsComplete reports whether a discovery, of this run or a saved one, has read all the origin's documents.
// Until then, the origin may have layers that the view lacks.
func (v *View) IsComplete() bool { return len(v.found.documents) > 0 && !v.found.partial }

// Reload applies new layer settings, and expires the cached documents.
func (s *Server) Reload(cfg *config.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.publish(cfg, s.View().found)
	s.ExpireDocuments()
	s.logUnmatchedSettings()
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
	v := &View{Config: cfg, Origin: s.origin, found: found, serial: rand.Uint64()}
	for _, settings := range cfg.Discovered {
		// The document that is missing may be the one that says which groups hold a guarded layer.
		if found.partial && settings.Auth != cfg.Defaults.Auth {
			found = findings{}
		}
	}
	if found.tileRoot != s.origin.Root {
		v.TileRoot = found.tileRoot
	}
	v.Index = ogc.NewIndex(s.origin, found.parsed(), found.urlIsDocument)
	for _, entry := range v.Index.Layers {
		if _, ok := v.Index.Default(entry); ok {
			v.Entries = append(v.Entries, entry)
		}
	}
	s.current.Store(v)
	s.changed(v)
}

// ExpireDocuments makes all that is cached stale.
func (s *Server) ExpireDocuments() { s.documents.expire(time.Now()) }
