package pipeline

import (
	"hash/maphash"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/internal/stats"
	"foretile/proxy/internal/assemble"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/cdn"
	"foretile/proxy/internal/documents"
	"foretile/proxy/internal/dropin"
	"foretile/proxy/internal/originwrites"
	"foretile/proxy/internal/protocol"
	"foretile/proxy/internal/stream"
	"foretile/upstream"
)

// Pipeline is an http.Handler and a fastpath.Responder.
type Pipeline struct {
	catalog   *upstream.Catalog
	router    *protocol.Router
	auth      *auth.Checker
	cache     *cache.Cache
	inflater  *budget.Inflater
	pipes     *splice.Pool
	documents *documents.Store
	assembler *assemble.Assembler
	streams   *stream.Hub
	relayed   *originwrites.Purger
	via       string
	log       *slog.Logger

	relaysMu sync.Mutex
	relays   map[*upstream.Scope]*dropin.Relay

	settings atomic.Pointer[settings]
	counters *counters
	access   accessLog
	salt     maphash.Seed
	// limitLogged is when a 429 was last logged, in Unix seconds.
	limitLogged atomic.Int64
}

// settings is the config and what follows from it.
type settings struct {
	*config.Config
	anyOrigin bool
	// credentialHeaders are those that any origin takes for credentials.
	credentialHeaders []string
	// tagger is nil without a CDN.
	tagger    *cdn.Tagger
	limits    clientLimits
	keyCounts keyCounts
}

// New returns a pipeline. Close it after its last request.
func New(cfg *config.Config, catalog *upstream.Catalog, tiles *cache.Cache, streams *stream.Hub, log *slog.Logger) (*Pipeline, error) {
	p := &Pipeline{
		catalog: catalog, router: protocol.NewRouter(catalog), cache: tiles, streams: streams, via: catalog.Via(), log: log,
		counters: newCounters(catalog), access: accessLog{log: log}, salt: maphash.MakeSeed(), relays: map[*upstream.Scope]*dropin.Relay{},
	}
	p.router.NoteFor = func(layer string) any { return p.counters.of(layer) }
	p.auth = auth.NewChecker(catalog.NewTransport(), log)
	p.settings.Store(&settings{})
	if err := p.Reload(cfg); err != nil {
		p.auth.Close()
		return nil, err
	}
	p.inflater, p.documents = budget.NewInflater(tiles.Internal().Budget()), documents.NewStore(tiles.Internal().Budget())
	p.assembler, p.pipes = assemble.New(tiles), splice.NewPool()
	p.relayed = originwrites.New(catalog, tiles, log)
	return p, nil
}

// Reload applies new settings and reopens the access log. On an error nothing changes.
func (p *Pipeline) Reload(cfg *config.Config) error {
	if err := p.access.open(cfg.Log.Access); err != nil {
		return err
	}
	p.router.Reload(cfg)
	p.auth.Reload(cfg)
	old := p.settings.Load()
	p.settings.Store(&settings{
		Config: cfg, anyOrigin: slices.Contains(cfg.CORS.Origins, "*"), credentialHeaders: credentialHeaders(cfg),
		tagger: cdn.NewTagger(cfg.CDN, p.catalog, p.cache),
		limits: newClientLimits(cfg.Limits.PerClient, old.limits), keyCounts: newKeyCounts(cfg, old.keyCounts),
	})
	return nil
}

// KeySets describes each jwks_url.
func (p *Pipeline) KeySets() []stats.KeySet { return p.auth.KeySets() }

// RelayedPurges counts the purges that were made for writes that passed through.
func (p *Pipeline) RelayedPurges() uint64 { return p.relayed.Purges() }

// Close flushes the access log.
func (p *Pipeline) Close() {
	p.relayed.Close()
	p.auth.Close()
	p.documents.Close()
	p.pipes.Close()
	p.access.close()
}
