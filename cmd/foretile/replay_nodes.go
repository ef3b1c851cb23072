package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"foretile/cache/replay/sim"
	"foretile/config"
)

// A trace of fewer intervals than this would be judged mostly before its first plans.
const minReplayIntervals = 6

// nodesFlags ask for a comparison of placement across nodes, in place of the usual runs.
type nodesFlags struct {
	cmd              *cobra.Command
	sizes            []string
	budget, interval string
}

func addNodesFlags(cmd *cobra.Command) *nodesFlags {
	n, flags := &nodesFlags{cmd: cmd}, cmd.Flags()
	server := config.Default().Cache.Redis.Replication
	flags.StringSliceVar(&n.sizes, "nodes", nil, "compare placements on Redis nodes of these `sizes`; --size is then a memory tier in front (default none)")
	flags.StringVar(&n.budget, "replication-budget", fmt.Sprintf("%g%%", 100*server.Budget), "with --nodes, the `share` of capacity that copies may use")
	flags.StringVar(&n.interval, "replication-interval", config.FormatDuration(server.Interval), "with --nodes, the `time` between plans")
	return n
}

func (n *nodesFlags) changed(flag string) bool { return n.cmd.Flags().Changed(flag) }

func (n *nodesFlags) wanted() bool {
	return n.changed("nodes") || n.changed("replication-budget") || n.changed("replication-interval")
}

func (n *nodesFlags) replay(source *replaySource, asJSON bool) error {
	nodes, memory, err := n.parseSizes()
	if err != nil {
		return usageError{err}
	}
	options, err := n.parseReplication()
	if err != nil {
		return usageError{err}
	}
	profile := &sim.Profile{}
	if err := source.each(profile.Add); err != nil {
		return err
	}
	bytes := func(size replaySize) int64 { return size.bytes + int64(size.share*float64(profile.DistinctBytes)) }
	options.Profile, options.Memory = profile, bytes(memory)
	for _, size := range nodes {
		options.Capacities = append(options.Capacities, max(bytes(size), 1))
	}
	if short := max(profile.Span()/minReplayIntervals, time.Millisecond); short < options.Interval && !n.changed("replication-interval") {
		options.Interval = short.Truncate(time.Millisecond)
		fmt.Fprintf(n.cmd.ErrOrStderr(), "The trace is short, so copies are planned every %v.\n", options.Interval)
	}

	var results []sim.NodesResult
	for _, options.Placement = range []string{sim.Plain, sim.Blocks, sim.RSSD} {
		engine, err := sim.NewNodes(options)
		if err != nil {
			return usageError{err}
		}
		if err := source.each(engine.Request); err != nil {
			return err
		}
		results = append(results, engine.Finish())
	}
	if asJSON {
		out := json.NewEncoder(n.cmd.OutOrStdout())
		out.SetIndent("", "  ")
		return out.Encode(results)
	}
	return printPlacements(n.cmd.OutOrStdout(), results)
}

func (n *nodesFlags) parseSizes() (nodes []replaySize, memory replaySize, err error) {
	for _, flag := range []string{"policy", "prefetch", "budget", "origin-latency", "origin-requests", "ttl", "svg"} {
		if n.changed(flag) {
			return nil, memory, fmt.Errorf("--%s does not go with --nodes", flag)
		}
	}
	for _, text := range n.sizes {
		if text = strings.TrimSpace(text); text != "" {
			size, err := parseReplaySize(text)
			if err != nil {
				return nil, memory, fmt.Errorf("--nodes %q: %w", text, err)
			}
			nodes = append(nodes, size)
		}
	}
	if len(nodes) < 2 || len(nodes) > sim.MaxNodes {
		return nil, memory, fmt.Errorf("--nodes takes 2 to %d sizes, as in --nodes 1GiB,2GiB,4GiB", sim.MaxNodes)
	}
	if !n.changed("size") {
		return nodes, memory, nil
	}
	texts, _ := n.cmd.Flags().GetStringSlice("size") // a flag of that type
	sizes, err := parseList("size", texts, parseReplaySize)
	if err != nil || len(sizes) > 1 {
		return nil, memory, errors.New("with --nodes, --size is the one size of the memory tier")
	}
	return nodes, sizes[0], nil
}

func (n *nodesFlags) parseReplication() (o sim.NodesOptions, err error) {
	if o.Budget, err = parseBudget(n.budget); err != nil || o.Budget > 1 {
		return o, errors.New("--replication-budget: want a share from 0 to 100%, such as 10%")
	}
	if o.Interval, err = config.ParseDuration(n.interval); err != nil || o.Interval <= 0 {
		return o, errors.New("--replication-interval: want a time above 0, such as 1m")
	}
	return o, nil
}

func printPlacements(out io.Writer, results []sim.NodesResult) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "placement\thit ratio\tbusiest node\tround trips\tnodes asked\tsent per hit\tafter a loss\tcopies\t")
	for _, r := range results {
		perView := func(mean float64) string {
			if r.HotViews == 0 {
				return "-"
			}
			return strconv.FormatFloat(mean, 'f', 1, 64)
		}
		fmt.Fprintf(table, "%s\t%.1f%%\t%.2f\t%s\t%s\t%.2f\t%.1f%%\t%.1f%%\t\n", r.Placement, 100*r.HitRatio, r.BusiestLoad,
			perView(r.HotViewRoundTrips), perView(r.HotViewNodes), r.TilesSentPerHit, 100*r.HottestAfterLoss, 100*r.CopyShare)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, `
Busiest node: tiles sent, relative to its share of the capacity.
Round trips and nodes asked: the mean for %s, of %.0f tiles each.
After a loss: the share of the hottest 1%% of tiles left when the worst node to lose is lost.
`, counted(results[0].HotViews, "hot view"), results[0].HotViewTiles)
	return err
}
