package admin

import (
	"errors"
	"net/http"

	"github.com/go-chi/chi/v5"

	"foretile/cache/seed"
)

// SeedList is the answer to GET /api/seed.
type SeedList struct {
	Jobs []seed.Status `json:"jobs"`
}

// MountSeed adds the routes under /api/seed.
func MountSeed(router chi.Router, layers Catalog, jobs *seed.Manager) {
	router.Post("/api/seed", func(w http.ResponseWriter, r *http.Request) {
		var request seed.Request
		if readSelection(w, r, layers, &request, &request.Selector) == nil {
			return
		}
		job, err := jobs.Submit(request)
		if err == nil && !request.DryRun {
			w.Header().Set("Location", "seed/"+job.ID) // relative, so that it holds behind a path prefix
			writeJSON(w, http.StatusCreated, job)
			return
		}
		writeJob(w, job, err)
	})
	router.Get("/api/seed", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, SeedList{jobs.List()}) })
	byID := func(action func(string) (seed.Status, error)) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			job, err := action(chi.URLParam(r, "id"))
			writeJob(w, job, err)
		}
	}
	router.Get("/api/seed/{id}", byID(jobs.Get))
	router.Delete("/api/seed/{id}", byID(jobs.Cancel))
	router.Post("/api/seed/{id}/cancel", byID(jobs.Cancel))
	router.Post("/api/seed/{id}/resume", byID(jobs.Resume))
}

func writeJob(w http.ResponseWriter, job seed.Status, err error) {
	switch {
	case err == nil:
		writeJSON(w, http.StatusOK, job)
	case errors.Is(err, seed.ErrNoJob):
		writeError(w, http.StatusNotFound, err.Error())
	case errors.Is(err, seed.ErrState):
		writeError(w, http.StatusConflict, err.Error())
	case errors.Is(err, seed.ErrTooMany):
		writeError(w, http.StatusTooManyRequests, err.Error())
	default:
		writeError(w, http.StatusBadRequest, err.Error())
	}
}
