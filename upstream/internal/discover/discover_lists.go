package discover

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"foretile/upstream/internal/ogc"
)

// expectation says what it means when a document cannot be read.
type expectation struct {
	// named says that the origin has said that the document exists.
	named bool
	// needed says that discovery is not complete if an outage keeps the document back.
	needed bool
}

var ofProbeSet = expectation{needed: true}

// keep adds results to the findings. A document that fails for now is taken from the earlier findings.
func (run *search) keep(results []result, expected expectation) {
	for _, r := range results {
		status := statusOf(r.err)
		withdrawn := status == http.StatusNotFound || status == http.StatusGone || status == http.StatusUnauthorized || status == http.StatusForbidden
		if r.err != nil {
			r.document = nil
			if !withdrawn {
				r.document = run.earlier[r.probe]
			}
			if expected.named || r.document != nil || isOutage(r.err) || isDamaged(r.err) {
				run.problems = append(run.problems, Problem{r.String(), r.err})
			}
			if expected.needed && r.document == nil && isOutage(r.err) {
				run.found.partial = true
			}
		}
		if r.document != nil {
			run.found.documents = append(run.found.documents, r.document)
			run.bytes += len(r.document.body)
		}
	}
}

// followLists reads the documents that others list: TMS tile maps, a catalog's sources and styles, and a style's sources.
func (run *search) followLists(ctx context.Context) {
	for _, d := range run.found.documents {
		run.asked[d.probe] = true
	}
	for next := 0; next < len(run.found.documents); next++ {
		list := run.found.documents[next]
		isOrigin := next == 0 && list.parsed.Kind == ogc.Style // then the layers come from its sources, so those are needed
		if !run.follow(ctx, list, list.parsed.Children, expectation{named: true, needed: isOrigin}) {
			return
		}
		if !run.follow(ctx, list, list.parsed.Guesses, expectation{}) {
			return
		}
	}
}

// follow reads those of a document's addresses that are new. It reports false if discovery must stop.
func (run *search) follow(ctx context.Context, list *document, addresses []string, expected expectation) bool {
	var probes []probe
	for _, address := range addresses {
		path, query, _ := strings.Cut(address, "?")
		if p := (probe{path, query}); !run.asked[p] {
			run.asked[p], probes = true, append(probes, p)
		}
	}
	for batch := range slices.Chunk(probes, documentsAtOnce) {
		if ctx.Err() != nil {
			return false
		}
		if run.followed >= maxDocuments || run.bytes > maxDocumentBytes {
			err := fmt.Errorf("discovery stops at %d documents or %d MiB, so the layers of the rest pass through", maxDocuments, maxDocumentBytes>>20)
			run.problems = append(run.problems, Problem{list.String(), err})
			return false
		}
		run.followed += len(batch)
		run.keep(run.readAll(ctx, batch), expected)
	}
	return true
}
