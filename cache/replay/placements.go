package replay

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"foretile/cache/replay/internal/report"
	"foretile/cache/replay/internal/sim"
	"foretile/internal/units"
)

// With fewer planning intervals than this, most of a trace would be replayed before any copies exist.
const minIntervals = 6

// PlacementOptions describes the Redis nodes for [Trace.ComparePlacements]. Values are written as
// in [Options].
type PlacementOptions struct {
	Nodes    []string // the size of each of 2 to 64 nodes
	Memory   []string // the one size of a memory tier in front of them, or nil for no such tier
	Budget   string   // the share of each node that copies may use, as in "5%"
	Interval string   // the time between plans, as in "1m"
	// FitInterval shortens Interval, if need be, so that six plans fit into the trace.
	FitInterval bool
}

// Validate returns the error that [Trace.ComparePlacements] would give for these options, without reading a trace.
func (o PlacementOptions) Validate() error {
	_, err := o.parse(0)
	return err
}

func (o PlacementOptions) parse(distinctBytes int64) (s sim.NodesOptions, err error) {
	for _, text := range o.Nodes {
		if text = strings.TrimSpace(text); text != "" {
			node, err := parseSize(text)
			if err != nil {
				return s, fmt.Errorf("--nodes %q: %w", text, err)
			}
			s.Capacities = append(s.Capacities, max(node.resolve(distinctBytes), 1))
		}
	}
	if len(s.Capacities) < 2 || len(s.Capacities) > sim.MaxNodes {
		return s, fmt.Errorf("--nodes takes 2 to %d sizes, as in --nodes 1GiB,2GiB,4GiB", sim.MaxNodes)
	}
	if o.Memory != nil {
		sizes, err := parseList("size", o.Memory, parseSize)
		if err != nil || len(sizes) > 1 {
			return s, errors.New("with --nodes, --size is the one size of the memory tier")
		}
		s.Memory = sizes[0].resolve(distinctBytes)
	}
	if s.Budget, err = parseBudget(o.Budget); err != nil || s.Budget > 1 {
		return s, errors.New("--replication-budget: want a share from 0 to 100%, such as 10%")
	}
	if s.Interval, err = units.ParseDuration(o.Interval); err != nil || s.Interval <= 0 {
		return s, errors.New("--replication-interval: want a time above 0, such as 1m")
	}
	return s, nil
}

// ComparePlacements replays the trace against simulated Redis nodes three times: with plain
// placement, with 8×8 blocks of tiles hashed to nodes, and with replication of hot tiles.
func (t *Trace) ComparePlacements(o PlacementOptions, out Output) error {
	profile := &sim.Profile{}
	if err := t.read(out, profile.Add); err != nil {
		return err
	}
	options, err := o.parse(profile.DistinctBytes)
	if err != nil {
		return err
	}
	options.Profile = profile
	if short := max(profile.Span()/minIntervals, time.Millisecond); o.FitInterval && short < options.Interval {
		options.Interval = short.Truncate(time.Millisecond)
		out.note("The trace is short, so copies are planned every %v.", options.Interval)
	}
	var results []sim.NodesResult
	for _, options.Placement = range []string{sim.Plain, sim.Blocks, sim.RSSD} {
		engine := sim.NewNodes(options)
		if err := t.read(out, engine.Request); err != nil {
			return err
		}
		results = append(results, engine.Finish())
	}
	if out.JSON {
		return report.JSON(out.Results, results)
	}
	return report.PlacementTable(out.Results, results)
}
