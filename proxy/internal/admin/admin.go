// Package admin serves the operator's listener: health, metrics, the JSON API
// and the dashboard.
package admin

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"golang.org/x/sync/semaphore"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/budget"
	"foretile/internal/explain"
	"foretile/internal/stats"
	"foretile/proxy/internal/urlshape"
	"foretile/tile"
	"foretile/upstream"
)

// Options connects the handler to the rest of the proxy.
type Options struct {
	// Config returns the settings in force. It is called for every request, so
	// that a reload changes the token.
	Config func() *config.Config
	// Ready says whether the tile listener serves.
	Ready    func() bool
	Metrics  http.Handler
	Stats    func() stats.Snapshot
	Purge    func(context.Context, cache.PurgeRequest, []*tile.Grid) (cache.PurgeAnswer, error)
	Score    func(tile.Key) (float64, bool)
	Seeder   *cache.Seeder
	Exporter *cache.Exporter
	Catalog  Catalog
	// Budget bounds the bodies of purges, seed jobs and exports.
	Budget *budget.Budget
	// Tiles answers for a tile of a layer's default variant, as the tile listener would.
	Tiles func(http.ResponseWriter, *http.Request, *upstream.Layer, tile.Coord)
	// Changes lists what was purged of a layer after a version, or for a negative one gives only the present version.
	Changes func(layer *upstream.Layer, since int64) cache.Changes
	// Explain says how the tile listener would answer a request, for clients that reach it at baseURL.
	Explain func(r *http.Request, baseURL string) explain.Answer
	// Uncached returns the commonest shapes of the URLs that passed through.
	Uncached func() []urlshape.Row
	// TileAddress is the host:port that the tile listener is bound to.
	TileAddress string
}

// Catalog lists the layers in force.
type Catalog interface {
	// Layer returns nil for an unknown name.
	Layer(name string) *upstream.Layer
	// Layers are sorted by name.
	Layers() []*upstream.Layer
	// AwaitLayer is Layer, but gives discovery a moment to find an unknown one.
	AwaitLayer(ctx context.Context, name string) *upstream.Layer
	// CompleteFor is false until discovery has once succeeded at the origin that a layer would belong to.
	CompleteFor(layer string) bool
	// Complete is CompleteFor for every origin.
	Complete() bool
}

type server struct {
	Options
	// coverages and files bound the requests in progress for /api/coverage and /api/export/file.
	coverages, files *semaphore.Weighted
}

// New returns the admin listener's handler.
func New(options Options) http.Handler {
	s := &server{Options: options, coverages: semaphore.NewWeighted(maxCoverages), files: semaphore.NewWeighted(maxFiles)}
	router := chi.NewRouter()
	router.Use(securityHeaders, middleware.GetHead)
	router.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		writeError(w, http.StatusNotFound, "the admin listener has no such path")
	})
	router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { writeText(w, http.StatusOK, "ok") })
	router.Method(http.MethodGet, "/readyz", &readiness{serving: s.Ready, catalog: s.Catalog, started: time.Now()})
	mountDashboard(router)
	router.Group(func(guarded chi.Router) {
		guarded.Use(s.guard)
		guarded.Get("/metrics", s.Metrics.ServeHTTP)
		guarded.Get("/api/stats", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, s.Stats()) })
		guarded.Get("/api/layers", s.serveLayers)
		guarded.Get("/api/uncached", s.serveUncached)
		guarded.Post("/api/explain", s.serveExplain)
		guarded.Get("/api/popularity", s.servePopularity)
		guarded.With(s.claimMemory).Post("/api/coverage", s.serveCoverage)
		guarded.Get("/api/tiles/{z}/{x}/{y}", s.serveTile)
		guarded.Get("/api/changes", s.serveChanges)
		guarded.With(s.claimMemory).Post("/api/purge", s.servePurge)
		guarded.With(s.claimMemory).Post("/api/seed", s.submitJob)
		guarded.Post("/api/export", s.serveExport)
		guarded.Post("/api/export/file", s.serveExportFile)
		guarded.Get("/api/seed", s.listJobs)
		guarded.Get("/api/seed/{id}", onJob(s.Seeder.Get))
		guarded.Delete("/api/seed/{id}", onJob(s.Seeder.Cancel))
		guarded.Post("/api/seed/{id}/cancel", onJob(s.Seeder.Cancel))
		guarded.Post("/api/seed/{id}/resume", onJob(s.Seeder.Resume))
	})
	return router
}

func (s *server) serveUncached(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, map[string]any{"shapes": s.Uncached()})
}

func writeText(w http.ResponseWriter, status int, line string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, line+"\n")
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	body, err := json.Marshal(value)
	if err != nil {
		writeError(w, http.StatusInternalServerError, "encoding the answer: "+err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n'))
}

// writeError answers {"error": message}.
func writeError(w http.ResponseWriter, status int, message string) {
	writeJSON(w, status, map[string]string{"error": message})
}
