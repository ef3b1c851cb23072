package discover

import (
	"bytes"
	"context"
	"reflect"
	"slices"
	"sync"

	"foretile/upstream/internal/ogc"
)

// Limits of one discovery.
const (
	maxDocuments     = 4096
	maxDocumentBytes = 128 << 20
	documentsAtOnce  = 4
)

// document is one that discovery has read.
type document struct {
	probe
	*answer
	parsed *ogc.Document
}

// findings are the documents of an origin, those of its probe set first.
type findings struct {
	documents []*document
	// urlIsDocument says that the origin's URL is that of the first document.
	urlIsDocument bool
	// partial says that an outage kept back one of the probe set's documents, of which there is no older copy.
	partial bool
	// tileRoot is where tiles have been found, if the given document names another host for them.
	tileRoot string
}

func (f findings) parsed() (all []*ogc.Document) {
	for _, d := range f.documents {
		all = append(all, d.parsed)
	}
	return all
}

// sameAs reports whether two findings say the same, though a date or a counter in them may differ.
func (f findings) sameAs(other findings) bool {
	return f.partial == other.partial && f.tileRoot == other.tileRoot && reflect.DeepEqual(f.parsed(), other.parsed())
}

// Problem is a document that could not be read.
type Problem struct {
	// Where is its path and query, without secrets.
	Where string
	Err   error
}

// search is one discovery.
type search struct {
	*Server
	earlier  map[probe]*document
	asked    map[probe]bool
	followed int // how many listed documents have been asked for
	found    findings
	bytes    int
	problems []Problem
}

// discover reads the origin's documents. One that fails for now is taken from the earlier findings.
func (s *Server) discover(ctx context.Context, earlier findings) (findings, []Problem, error) {
	run := &search{Server: s, earlier: map[probe]*document{}, asked: map[probe]bool{}}
	for _, d := range earlier.documents {
		run.earlier[d.probe] = d
	}
	s.refused.Store(nil)
	candidates := probeSets(s.origin)
	known := slices.IndexFunc(candidates, func(f probeSet) bool {
		return slices.ContainsFunc(f, func(p probe) bool { return run.earlier[p] != nil })
	})
	if known > 0 { // try first what worked last time
		first := candidates[known]
		candidates = slices.Insert(slices.Delete(candidates, known, known+1), 0, first)
	}
	var failures []Problem
	for _, probes := range candidates {
		results := run.readAll(ctx, probes)
		if slices.ContainsFunc(results, func(r result) bool { return r.err == nil }) {
			s.refused.Store(nil)
			run.found.urlIsDocument = probes[0] == probe{s.origin.Path, s.origin.Operation}
			run.keep(results, ofProbeSet)
			run.followLists(ctx)
			run.chooseInterpretations(ctx)
			run.found.tileRoot = s.findTileRoot(ctx, run.found, earlier)
			return run.found, run.problems, ctx.Err()
		}
		for _, r := range results {
			failures = append(failures, Problem{r.String(), r.err})
			run.noteRefusal(r)
			// Going on would take a server that is in trouble for a lesser kind of server.
			if isOutage(r.err) || isDamaged(r.err) {
				return earlier, nil, mostTellingError(failures[len(failures)-1:])
			}
		}
	}
	return earlier, nil, mostTellingError(failures)
}

// result is what came of one probe.
type result struct {
	probe
	document *document
	err      error
}

func (run *search) readAll(ctx context.Context, probes []probe) []result {
	results := make([]result, len(probes))
	var reading sync.WaitGroup
	for i, p := range probes {
		reading.Go(func() {
			results[i].probe = p
			results[i].document, results[i].err = run.read(ctx, p)
		})
	}
	reading.Wait()
	return results
}

func (run *search) read(ctx context.Context, p probe) (*document, error) {
	address := run.origin.URL(p.path, p.query)
	got, err := run.get(ctx, address, true)
	if err != nil {
		return nil, withOriginText(err)
	}
	if old := run.earlier[p]; old != nil && bytes.Equal(old.body, got.body) {
		got.body = old.body
		return &document{p, got, old.parsed}, nil
	}
	parsed, err := ogc.Parse(run.origin, p.path, got.body)
	if err != nil {
		err = run.explainContent(err, got.body, address)
	}
	return &document{p, got, parsed}, err
}
