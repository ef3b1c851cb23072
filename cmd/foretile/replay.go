package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"foretile/cache/replay/report"
	"foretile/cache/replay/sim"
	"foretile/cache/replay/trace"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay [FILE...]",
		Short: "Compare policies, cache sizes and prefetch on a trace or an access log",
		Long: `Replay requests through the server's own eviction and prediction code.

FILE is a foretile, nginx, Apache or Varnish access log, or a CSV with the header
time_ms,client,layer,z,x,y,bytes. It may be gzipped, and - is standard input. Several
files are merged by time. There is one run for each size, policy, prefetch and budget.`,
		Example: `  foretile replay /var/log/nginx/access.log* --size 256MiB,1GiB,4GiB
  foretile replay trace.csv --policy stat,lru,belady --svg hits.svg
  foretile replay --synthetic browse --size 10% --prefetch none,auto --budget 0.25,0.5`,
	}
	input, grid, nodes := addInputFlags(cmd), addGridFlags(cmd), addNodesFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON in place of the table")
	svgPath := cmd.Flags().String("svg", "", "draw hit ratio against cache size in this `file`")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		runs, err := grid.plan(cmd, input.workload)
		if err != nil {
			return usageError{err}
		}
		if err := checkChartPath(*svgPath, paths); err != nil {
			return err
		}
		source, err := input.open(cmd, paths)
		if err != nil {
			return err
		}
		defer source.close()
		if nodes.wanted() {
			return nodes.replay(source, *asJSON)
		}
		results, err := replayAll(source, runs)
		if err != nil {
			return err
		}
		show := report.Table
		if *asJSON {
			show = report.JSON
		}
		if err := show(os.Stdout, results); err != nil || *svgPath == "" {
			return err
		}
		var chart bytes.Buffer
		if err := report.SVG(&chart, "Hit ratio on "+source.name, results); err != nil {
			return err
		}
		return os.WriteFile(*svgPath, chart.Bytes(), 0o666)
	}
	return cmd
}

// checkChartPath keeps "--svg *.log", with its value forgotten, from overwriting a log.
func checkChartPath(path string, inputs []string) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil
	}
	for _, input := range inputs {
		if other, err := os.Stat(input); err == nil && os.SameFile(info, other) {
			return usagef("--svg would overwrite the input %s", path)
		}
	}
	if !strings.HasSuffix(strings.ToLower(path), ".svg") {
		return usagef("--svg would overwrite %s, whose name does not end in .svg", path)
	}
	return nil
}

// replayBatch is how many requests a run takes at a turn: enough to make good the
// processor's cache, which the other runs have emptied.
const replayBatch = 1 << 16

// replayAll makes every run in one pass over the trace, after another if sizes or belady need it.
func replayAll(source *replaySource, runs []replayRun) ([]report.Run, error) {
	source.allowForOverhead(runs)
	if err := source.survey(runs); err != nil {
		return nil, err
	}
	engines := make([]*sim.Engine, len(runs))
	for i, run := range runs {
		var err error
		if engines[i], err = sim.New(run.Options); err != nil {
			return nil, usageError{err}
		}
	}
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	var filling, running []trace.Request
	dispatch := func() {
		_ = workers.Wait() // they return no errors
		filling, running = running[:0], filling
		for _, engine := range engines {
			workers.Go(func() error {
				for _, request := range running {
					engine.Request(request)
				}
				return nil
			})
		}
	}
	err := source.each(func(request trace.Request) {
		if filling = append(filling, request); len(filling) == replayBatch {
			dispatch()
		}
	})
	dispatch()
	if _ = workers.Wait(); err != nil {
		return nil, err
	}
	results := make([]report.Run, len(runs))
	for i, run := range runs {
		results[i] = run.describe(engines[i].Finish())
	}
	if source.wholeSeconds && runs[len(runs)-1].OriginLatency > 0 {
		fmt.Fprintln(os.Stderr, "Times are in whole seconds, so a second's requests count as simultaneous. That understates hits, and prefetch most.")
	}
	return results, nil
}

func (run replayRun) describe(r sim.Result) report.Run {
	return report.Run{
		Policy: run.Policy, Size: run.size.text, SizeBytes: cmp.Or(run.size.bytes, run.Size), Prefetch: run.Prefetch, Budget: run.Budget,
		Requests: r.Requests, HitRatio: r.HitRatio(), ByteHitRatio: r.ByteHitRatio(),
		OriginFetches: r.OriginFetches, MeanWaitMS: r.MeanWaitMS(),
		Prefetches: r.Prefetch.Issued, PrefetchesUsed: r.Prefetch.Used,
		PrefetchesLate: r.Prefetch.Late, PrefetchesWasted: r.Prefetch.Wasted,
	}
}
