package main

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"foretile/cache/evict"
	"foretile/cache/memory"
	"foretile/cache/replay/synthetic"
	"foretile/cache/replay/trace"
)

const maxSyntheticRequests = 100_000_000

// inputFlags choose a made-up trace in place of files.
type inputFlags struct {
	workload string
	seed     uint64
	requests int
}

func addInputFlags(cmd *cobra.Command) *inputFlags {
	in, flags := &inputFlags{}, cmd.Flags()
	flags.StringVar(&in.workload, "synthetic", "", "make up a trace of this `workload`: "+strings.Join(synthetic.Workloads(), ", "))
	flags.Uint64Var(&in.seed, "seed", 1, "the `number` that picks the synthetic trace")
	flags.IntVar(&in.requests, "requests", 500_000, "the `number` of requests in the synthetic trace")
	return in
}

// replaySource is a trace that can be gone through any number of times.
type replaySource struct {
	name     string
	requests iter.Seq[trace.Request]
	files    *trace.Files // nil for a synthetic trace
	// These are set by the first pass.
	described, wholeSeconds bool
}

func (in *inputFlags) open(cmd *cobra.Command, paths []string) (*replaySource, error) {
	switch {
	case in.workload == "" && len(paths) == 0:
		return nil, usagef("name a trace or an access log, or try --synthetic browse")
	case in.workload != "" && len(paths) > 0:
		return nil, usagef("give files or --synthetic, not both")
	case in.workload == "" && (cmd.Flags().Changed("seed") || cmd.Flags().Changed("requests")):
		return nil, usagef("--seed and --requests go with --synthetic")
	case in.requests < 1 || in.requests > maxSyntheticRequests:
		return nil, usagef("--requests must be from 1 to %s", humanize.Comma(maxSyntheticRequests))
	case in.workload != "":
		requests, err := synthetic.Generate(in.workload, in.seed, in.requests)
		if err != nil {
			return nil, usageError{err}
		}
		return &replaySource{name: fmt.Sprintf("a synthetic trace (%s, seed %d)", in.workload, in.seed), requests: requests}, nil
	}
	files, err := trace.OpenFiles(paths)
	if err != nil {
		return nil, err
	}
	name := filepath.Base(paths[0])
	if len(paths) > 1 {
		name = fmt.Sprint(len(paths), " files")
	} else if name == "-" {
		name = "standard input"
	}
	return &replaySource{name: name, requests: files.All(), files: files}, nil
}

func (s *replaySource) close() {
	if s.files != nil {
		s.files.Close()
	}
}

// each visits every request in time order. The first pass says on stderr what was read.
func (s *replaySource) each(visit func(trace.Request)) error {
	var count int64
	for request := range s.requests {
		visit(request)
		count++
	}
	if s.files != nil {
		if err := s.files.Err(); err != nil {
			return err
		}
	}
	if s.described {
		return nil
	}
	s.described = true
	fmt.Fprintf(os.Stderr, "Read %s from %s.\n", counted(count, "request"), s.name)
	if s.files != nil {
		s.describeFiles()
	}
	if count == 0 {
		return errors.New("found no tile requests: want an access log, or a CSV with the header time_ms,client,layer,z,x,y,bytes")
	}
	return nil
}

func (s *replaySource) describeFiles() {
	for name, summary := range s.files.Summaries() {
		for _, skip := range summary.Skipped {
			fmt.Fprintf(os.Stderr, "%s: skipped %s, first at line %d: %s\n", name, counted(int64(skip.Lines), "line"), skip.FirstLine, skip.Reason)
		}
		if summary.Rewinds > 0 {
			fmt.Fprintf(os.Stderr, "%s: time goes back by over ten minutes in %s; requests keep the order of their lines\n", name, counted(int64(summary.Rewinds), "place"))
		}
		s.wholeSeconds = s.wholeSeconds || summary.WholeSeconds && summary.Requests > 1
	}
}

func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// leastServerSize is the smallest size that is taken for a server's memory setting.
const leastServerSize = 1 << 20

// allowForOverhead shrinks each size in bytes to the bodies that a server of that size would
// hold, judging by the tiles at the start of the trace.
func (s *replaySource) allowForOverhead(runs []replayRun) {
	const sample = 20_000
	var count, bodies, costs int64
	for r := range s.requests {
		bodies, costs = bodies+max(int64(r.Bytes), 1), costs+memory.TypicalCost(int(r.Bytes))
		if count++; count == sample {
			break
		}
	}
	for i := range runs {
		if run := &runs[i]; run.size.bytes >= leastServerSize && count > 0 {
			run.Size = int64(float64(run.size.bytes) * float64(bodies) / float64(costs))
		}
	}
}

// maxKeptRequests is the length from which a surveyed trace is read again, and not held in memory.
const maxKeptRequests = 1 << 20

// survey gives runs what they need to know of the whole trace: its distinct bytes for a
// percent size, and its future for belady.
func (s *replaySource) survey(runs []replayRun) error {
	var future evict.Future
	if slices.ContainsFunc(runs, func(r replayRun) bool { return r.Policy == "belady" }) {
		future = evict.Future{}
	} else if !slices.ContainsFunc(runs, func(r replayRun) bool { return r.size.share > 0 }) {
		return nil
	}
	seen, distinctBytes := map[uint64]struct{}{}, uint64(0)
	kept := make([]trace.Request, 0, maxKeptRequests)
	err := s.each(func(r trace.Request) {
		if len(kept) < maxKeptRequests {
			kept = append(kept, r)
		}
		before := len(seen)
		if seen[r.Key.Hash()] = struct{}{}; len(seen) > before {
			distinctBytes += uint64(r.Bytes)
		}
		if future != nil {
			future.Add(r.Key, r.Time)
		}
	})
	if err != nil {
		return err
	}
	if len(kept) < maxKeptRequests {
		s.requests = slices.Values(kept)
	}
	fmt.Fprintf(os.Stderr, "They are for %s of %s in all.\n", counted(int64(len(seen)), "distinct tile"), humanize.IBytes(distinctBytes))
	for i := range runs {
		run := &runs[i]
		if run.Future = future; run.size.share > 0 {
			run.Size = int64(run.size.share * float64(distinctBytes))
		}
	}
	return nil
}
