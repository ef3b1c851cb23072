package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"foretile/cache/evict"
	"foretile/cache/predict"
	"foretile/cache/replay/report"
	"foretile/cache/replay/sim"
	"foretile/cache/replay/synthetic"
	"foretile/config"
)

// All runs are in memory together.
const maxReplayRuns = 256

const maxReplayBudget = 10

// gridFlags are the flags whose combinations are replay's runs.
type gridFlags struct {
	policies, sizes, models, budgets []string
	latency, ttl                     string
	originRequests                   int
}

// replayRun is one combination. A percent size has no Options.Size until the trace is surveyed.
type replayRun struct {
	sim.Options
	size replaySize
}

type replaySize struct {
	text  string
	bytes int64
	share float64 // of the trace's distinct bytes
}

func replayPolicies() []string { return append(evict.Names(), "belady") }
func replayModels() []string   { return append([]string{report.NoPrefetch}, predict.Models()...) }

func addGridFlags(cmd *cobra.Command) *gridFlags {
	g, flags := &gridFlags{}, cmd.Flags()
	flags.StringSliceVar(&g.policies, "policy", nil, "`names` from "+strings.Join(replayPolicies(), ", ")+" (default stat,tinylfu,lru, or stat with --prefetch)")
	flags.StringSliceVar(&g.sizes, "size", []string{"1%", "5%", "10%", "40%"}, "cache `sizes`, as 256MiB or as a percent of the trace's distinct bytes")
	flags.StringSliceVar(&g.models, "prefetch", []string{report.NoPrefetch}, "`models` from "+strings.Join(replayModels(), ", "))
	flags.StringSliceVar(&g.budgets, "budget", []string{"0.25"}, "extra origin load that prefetch may cause, as `shares` of the load without it")
	flags.StringVar(&g.latency, "origin-latency", "150ms", "the `time` that a fetch takes")
	flags.IntVar(&g.originRequests, "origin-requests", 256, "the `number` of fetches that can run at once")
	flags.StringVar(&g.ttl, "ttl", "", "the `time` that a tile stays fresh (default for ever, or 30s with --synthetic tour)")
	return g
}

// plan checks the flags and lists the runs.
func (g *gridFlags) plan(cmd *cobra.Command, workload string) (runs []replayRun, err error) {
	if !cmd.Flags().Changed("policy") {
		if g.policies = []string{"stat"}; !cmd.Flags().Changed("prefetch") {
			g.policies = append(g.policies, "tinylfu", "lru")
		}
	}
	common, originErr := g.origin(workload)
	sizes, sizeErr := parseList("size", g.sizes, parseReplaySize)
	policies, policyErr := parseList("policy", g.policies, oneOf(replayPolicies()))
	models, modelErr := parseList("prefetch", g.models, oneOf(replayModels()))
	budgets, budgetErr := parseList("budget", g.budgets, parseBudget)
	if err := errors.Join(originErr, sizeErr, policyErr, modelErr, budgetErr); err != nil {
		return nil, err
	}
	for _, size := range sizes {
		run := replayRun{common, size}
		run.Size = size.bytes
		for _, run.Policy = range policies {
			for _, run.Prefetch = range models {
				if run.Budget = 0; run.Prefetch == report.NoPrefetch {
					runs = append(runs, run)
					continue
				}
				for _, run.Budget = range budgets {
					runs = append(runs, run)
				}
			}
			if len(runs) > maxReplayRuns {
				return nil, fmt.Errorf("these lists make over %d runs, which is the most: shorten one", maxReplayRuns)
			}
		}
	}
	return runs, nil
}

func (g *gridFlags) origin(workload string) (o sim.Options, err error) {
	if o.OriginRequests = g.originRequests; o.OriginRequests < 1 {
		return o, errors.New("--origin-requests must be at least 1")
	}
	if o.OriginLatency, err = config.ParseDuration(g.latency); err != nil {
		return o, fmt.Errorf("--origin-latency: %w", err)
	}
	if o.OriginLatency.Minutes() > 10 {
		return o, errors.New("--origin-latency: the most is 10m")
	}
	if o.TTL = synthetic.TTL(workload); g.ttl != "" {
		if o.TTL, err = config.ParseDuration(g.ttl); err != nil {
			return o, fmt.Errorf("--ttl: %w", err)
		}
	}
	return o, nil
}

// parseList parses a flag's items, without blanks or repeats.
func parseList[T comparable](flag string, items []string, parse func(string) (T, error)) (values []T, _ error) {
	for _, item := range items {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		value, err := parse(item)
		if err != nil {
			return nil, fmt.Errorf("--%s %q: %w", flag, item, err)
		}
		if !slices.Contains(values, value) {
			values = append(values, value)
		}
	}
	if len(values) == 0 {
		return nil, fmt.Errorf("--%s is empty", flag)
	}
	return values, nil
}

func oneOf(names []string) func(string) (string, error) {
	return func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(names, text) {
			return "", fmt.Errorf("want one of %s", strings.Join(names, ", "))
		}
		return text, nil
	}
}

func parseReplaySize(text string) (replaySize, error) {
	if number, isPercent := strings.CutSuffix(text, "%"); isPercent {
		percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if inRange := percent > 0 && percent <= 1000; err != nil || !inRange {
			return replaySize{}, errors.New("a percent must be a number above 0, up to 1000")
		}
		return replaySize{text: text, share: percent / 100}, nil
	}
	// "1,5GiB" arrives here as "1" and "5GiB".
	if number, err := strconv.ParseFloat(text, 64); err == nil && number < 1000 {
		return replaySize{}, errors.New("needs a unit, as in 10% or 256MiB; decimals take a point")
	}
	bytes, err := config.ParseSize(text)
	if err == nil && bytes == 0 {
		err = errors.New("must be above 0")
	}
	return replaySize{text: text, bytes: bytes}, err
}

func parseBudget(text string) (float64, error) {
	number, isPercent := strings.CutSuffix(text, "%")
	budget, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if isPercent {
		budget /= 100
	}
	if inRange := budget >= 0 && budget <= maxReplayBudget; err != nil || !inRange {
		return 0, fmt.Errorf("want a number from 0 to %d, such as 0.25", maxReplayBudget)
	}
	return budget, nil
}
