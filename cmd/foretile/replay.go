package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"foretile/cache/replay"
	"foretile/config"
	"foretile/internal/units"
)

type replayFlags struct {
	workload   string
	seed       uint64
	requests   int
	pauses     float64
	caches     replay.Options
	placements replay.PlacementOptions
	json       bool
	chartPath  string
}

func replayCommand() *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:   "replay [FILE...]",
		Short: "Compare policies, cache sizes and prefetch on a trace or an access log",
		Long: `Replay requests through the server's own eviction and prediction code.

FILE is an access log of foretile, nginx, Apache, Varnish, Caddy, Traefik or CloudFront,
a HAR file, or a CSV with the header time_ms,client,layer,z,x,y,bytes. It may be gzipped,
and - is standard input. Several files are merged by time. There is one run for each
size, policy, metatile, prefetch and budget.`,
		Example: `  foretile replay /var/log/nginx/access.log* --size 256MiB,1GiB,4GiB
  foretile replay trace.csv --policy stat,lru,belady --svg hits.svg
  foretile replay --synthetic browse --size 10% --prefetch none,auto --budget 0.25,0.5
  foretile replay access.log --size 1GiB --policy stat --metatile 1,4`,
		RunE: f.run,
	}
	flags, replication := cmd.Flags(), config.Default().Cache.Redis.Replication
	flags.StringVar(&f.workload, "synthetic", "", "make up a trace of this `workload`: "+strings.Join(replay.Workloads(), ", "))
	flags.Uint64Var(&f.seed, "seed", 1, "the `number` that picks the synthetic trace")
	flags.IntVar(&f.requests, "requests", 500_000, "the `number` of requests in the synthetic trace")
	flags.Float64Var(&f.pauses, "pauses", 1, "multiply the pauses between a synthetic client's moves by this `factor`, from 0.1 to 100")
	flags.StringSliceVar(&f.caches.Policies, "policy", nil, "`names` from "+strings.Join(replay.Policies(), ", ")+" (default stat,tinylfu,lru, or stat with --prefetch)")
	flags.StringSliceVar(&f.caches.Sizes, "size", []string{"1%", "5%", "10%", "40%"}, "cache `sizes`, as 256MiB or as a percent of the trace's distinct bytes")
	flags.StringSliceVar(&f.caches.Models, "prefetch", []string{"none"}, "`models` from "+strings.Join(replay.Models(), ", "))
	flags.StringSliceVar(&f.caches.Budgets, "budget", []string{"0.25"}, "extra origin load that prefetch may cause, as `shares` of the load without it")
	flags.StringSliceVar(&f.caches.Metatiles, "metatile", []string{"1"}, "the `numbers` of tiles a side that the origin renders in one fetch")
	flags.StringVar(&f.caches.OriginLatency, "origin-latency", "150ms", "the `time` that a fetch takes")
	flags.IntVar(&f.caches.OriginRequests, "origin-requests", 256, "the `number` of fetches that can run at once")
	flags.StringVar(&f.caches.TTL, "ttl", "", "the `time` that a tile stays fresh (default for ever, or 30s with --synthetic tour)")
	flags.StringSliceVar(&f.placements.Nodes, "nodes", nil, "compare placements on Redis nodes of these `sizes`; --size is then a memory tier in front (default none)")
	flags.StringVar(&f.placements.Budget, "replication-budget", fmt.Sprintf("%g%%", 100*replication.Budget), "with --nodes, the `share` of capacity that copies may use")
	flags.StringVar(&f.placements.Interval, "replication-interval", units.FormatDuration(replication.Interval), "with --nodes, the `time` between plans")
	flags.BoolVar(&f.json, "json", false, "print JSON in place of the table")
	flags.StringVar(&f.chartPath, "svg", "", "draw hit ratio against cache size in this `file`")
	return cmd
}

func (f *replayFlags) run(cmd *cobra.Command, paths []string) error {
	given := cmd.Flags().Changed
	if !given("policy") {
		f.caches.Policies = []string{"stat"}
		if !given("prefetch") {
			f.caches.Policies = append(f.caches.Policies, "tinylfu", "lru")
		}
	}
	if err := f.caches.Validate(); err != nil {
		return usageError{err}
	}
	if err := checkChartPath(f.chartPath, paths); err != nil {
		return err
	}
	trace, err := f.openTrace(paths, given)
	if err != nil {
		return err
	}
	defer trace.Close()

	out := replay.Output{Results: cmd.OutOrStdout(), JSON: f.json, Notes: cmd.ErrOrStderr()}
	if given("nodes") || given("replication-budget") || given("replication-interval") {
		return f.comparePlacements(trace, out, given)
	}
	// The chart's file is left as it was unless the replay succeeds.
	var chart bytes.Buffer
	if f.chartPath != "" {
		out.Chart = &chart
	}
	if err := trace.Compare(f.caches, out); err != nil || f.chartPath == "" {
		return err
	}
	return os.WriteFile(f.chartPath, chart.Bytes(), 0o666)
}

func (f *replayFlags) openTrace(paths []string, given func(flag string) bool) (*replay.Trace, error) {
	switch {
	case f.workload == "" && len(paths) == 0:
		return nil, usagef("name a trace or an access log, or try --synthetic browse")
	case f.workload != "" && len(paths) > 0:
		return nil, usagef("give files or --synthetic, not both")
	case f.workload == "" && (given("seed") || given("requests")):
		return nil, usagef("--seed and --requests go with --synthetic")
	case f.workload == "" && given("pauses"):
		return nil, usagef("--pauses goes with --synthetic")
	case f.workload == "":
		return replay.Open(paths...)
	}
	trace, err := replay.Synthetic(f.workload, f.seed, f.requests, f.pauses)
	if err != nil {
		return nil, usageError{err}
	}
	return trace, nil
}

func (f *replayFlags) comparePlacements(trace *replay.Trace, out replay.Output, given func(flag string) bool) error {
	for _, flag := range []string{"policy", "prefetch", "budget", "metatile", "origin-latency", "origin-requests", "ttl", "svg"} {
		if given(flag) {
			return usagef("--%s does not go with --nodes", flag)
		}
	}
	if given("size") {
		f.placements.Memory = f.caches.Sizes
	}
	f.placements.FitInterval = !given("replication-interval")
	if err := f.placements.Validate(); err != nil {
		return usageError{err}
	}
	return trace.ComparePlacements(f.placements, out)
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
