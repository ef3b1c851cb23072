package replay

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"foretile/cache/replay/internal/synthetic"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

const (
	maxSyntheticRequests = 100_000_000
	minPauses, maxPauses = 0.1, 100
)

// Request is one client's request for one tile.
type Request struct {
	Time   int64  // in nanoseconds, from any starting point
	Client uint64 // the same for all the requests of one client
	Key    tile.Key
	Bytes  uint32
}

// A Trace is a sequence of tile requests, which can be replayed any number of times.
// It is not safe for concurrent use.
type Trace struct {
	name      string
	requests  iter.Seq[trace.Request]
	files     trace.Files // none for a synthetic trace
	ttl       time.Duration
	described bool
}

// Open opens up to 100 access logs, HAR files or trace CSV files, and merges them by time. They may
// be gzipped, and "-" is standard input. Close the trace when done.
func Open(paths ...string) (*Trace, error) {
	files, err := trace.OpenFiles(paths)
	if err != nil {
		return nil, err
	}
	name := fmt.Sprint(len(paths), " files")
	if len(paths) == 1 {
		if name = filepath.Base(paths[0]); name == "-" {
			name = "standard input"
		}
	}
	return &Trace{name: name, requests: files.All(), files: files}, nil
}

// Workloads lists the kinds of traffic that [Synthetic] makes up.
func Workloads() []string { return synthetic.Workloads() }

// Synthetic makes up a trace. On one CPU architecture, the same arguments always give the same requests.
// Every pause between a client's moves is multiplied by pauses, which is from 0.1 to 100, and is 1 for
// the usual pace. The gaps within a burst or a gesture stay as they are.
func Synthetic(workload string, seed uint64, requests int, pauses float64) (*Trace, error) {
	if math.IsNaN(pauses) || pauses < minPauses || pauses > maxPauses {
		return nil, fmt.Errorf("--pauses must be from %v to %v", minPauses, maxPauses)
	}
	if requests < 1 || requests > maxSyntheticRequests {
		return nil, fmt.Errorf("--requests must be from 1 to %s", humanize.Comma(maxSyntheticRequests))
	}
	all, err := synthetic.Generate(workload, seed, requests, pauses)
	if err != nil {
		return nil, err
	}
	settings := fmt.Sprintf("%s, seed %d", workload, seed)
	if pauses != 1 {
		settings += fmt.Sprintf(", pauses × %g", pauses)
	}
	return &Trace{name: "a synthetic trace (" + settings + ")", requests: all, ttl: synthetic.TTL(workload)}, nil
}

// Close closes the trace's files.
func (t *Trace) Close() { t.files.Close() }

// Each visits every request in time order. It fails if a file is damaged, or if there are no requests.
func (t *Trace) Each(visit func(Request)) error {
	return t.read(Output{}, func(r trace.Request) { visit(Request(r)) })
}

// read makes one pass over the requests. The first pass that has somewhere to say so notes what was read.
func (t *Trace) read(out Output, visit func(trace.Request)) error {
	count := 0
	for request := range t.requests {
		visit(request)
		count++
	}
	if err := t.files.Err(); err != nil {
		return err
	}
	if !t.described && out.Notes != nil {
		t.described = true
		out.note("Read %s from %s.", english.Plural(count, "request", ""), t.name)
		t.files.Describe(out.Notes)
	}
	if count == 0 {
		return errors.New("found no tile requests: want an access log (foretile, nginx, Apache, Varnish, Caddy, Traefik or CloudFront), a HAR file, or a CSV with the header time_ms,client,layer,z,x,y,bytes")
	}
	return nil
}
