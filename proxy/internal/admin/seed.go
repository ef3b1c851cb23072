package admin

import (
	"errors"
	"net/http"

	"github.com/go-chi/chi/v5"

	"foretile/cache"
)

func (s *server) submitJob(w http.ResponseWriter, r *http.Request) {
	var request cache.SeedRequest
	if !s.readSelection(w, r, &request, &request.Selector, &request.Variant) {
		return
	}
	job, err := s.Seeder.Submit(request)
	if err == nil && !request.DryRun {
		w.Header().Set("Location", "seed/"+job.ID) // relative, so that it holds behind a path prefix
		writeJSON(w, http.StatusCreated, job)
		return
	}
	writeJob(w, job, err)
}

func (s *server) listJobs(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, map[string]any{"jobs": s.Seeder.List()})
}

// onJob applies an action to the job that the path names.
func onJob(action func(id string) (cache.SeedJob, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		job, err := action(chi.URLParam(r, "id"))
		writeJob(w, job, err)
	}
}

func writeJob(w http.ResponseWriter, job cache.SeedJob, err error) {
	switch {
	case err == nil:
		writeJSON(w, http.StatusOK, job)
	case errors.Is(err, cache.ErrNoSuchJob):
		writeError(w, http.StatusNotFound, err.Error())
	case errors.Is(err, cache.ErrJobState):
		writeError(w, http.StatusConflict, err.Error())
	case errors.Is(err, cache.ErrTooManyJobs):
		writeError(w, http.StatusTooManyRequests, err.Error())
	case errors.Is(err, cache.ErrUndiscovered):
		writeError(w, http.StatusServiceUnavailable, err.Error())
	default:
		writeError(w, http.StatusBadRequest, err.Error())
	}
}
