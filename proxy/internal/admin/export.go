package admin

import (
	"net/http"
	"sync"

	"foretile/cache"
	"foretile/internal/tilestream"
)

// serveExport sends the stream of tiles from which foretile export writes its file.
func (s *server) serveExport(w http.ResponseWriter, r *http.Request) {
	var request cache.ExportRequest
	if !s.readExport(w, r, &request, &request) {
		return
	}
	if request.DryRun {
		plan, err := s.Exporter.DryRun(r.Context(), &request)
		writePlan(w, plan, err)
		return
	}
	export, err := s.Exporter.Start(r.Context(), &request)
	if err != nil {
		writeSelectionError(w, err)
		return
	}
	client := beginStream(w, tilestream.MediaType)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		if export.AwaitEnd() {
			client.hurry()
		}
	})
	export.Send(tilestream.NewWriter(client))
	watcher.Wait()
}

// readExport is readSelection for a body of which request is a part.
func (s *server) readExport(w http.ResponseWriter, r *http.Request, body any, request *cache.ExportRequest) bool {
	// Not claimMemory, which would keep the body's room for as long as the export runs.
	ctx, claim := s.Budget.NewClaim(r.Context(), 0)
	defer claim.Release()
	return s.readSelection(w, r.WithContext(ctx), body, &request.Selector, &request.Variant)
}

func writePlan(w http.ResponseWriter, plan any, err error) {
	if err != nil {
		writeSelectionError(w, err)
	} else {
		writeJSON(w, http.StatusOK, plan)
	}
}
