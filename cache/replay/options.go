package replay

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/sim"
	"foretile/internal/units"
)

const (
	maxRuns     = 256 // all are in memory together
	maxBudget   = 10
	maxMetatile = 16
)

// Options says what [Trace.Compare] compares: there is one run for each combination of size,
// policy, metatile, model and budget, up to 256. Values are written as for the flags of "foretile replay",
// and errors name those flags. Every field but TTL and Metatiles is required.
type Options struct {
	Sizes    []string // "256MiB", or "10%" of the bytes of the trace's distinct tiles
	Policies []string // from [Policies]
	Models   []string // from [Models]
	Budgets  []string // extra origin load that prefetch may cause, as in "0.25"

	OriginLatency  string // how long each fetch takes, as in "150ms"
	OriginRequests int    // how many fetches can run at once
	TTL            string // how long a tile stays fresh; by default for ever, or 30s for the workload "tour"

	Metatiles []string // how many tiles a side the origin renders at once, as in "4"; by default 1
}

// Policies lists the eviction policies.
func Policies() []string { return append(evict.Names(), sim.Belady) }

// Models lists the prefetch models, starting with "none".
func Models() []string { return append([]string{sim.NoPrefetch}, predict.Models()...) }

// Validate returns the error that [Trace.Compare] would give for these options, without reading a trace.
func (o Options) Validate() error {
	_, err := o.runs(0)
	return err
}

// A run is one combination of options. Its Size is set once the trace has been measured.
type run struct {
	sim.Options
	size size
}

// A size is in bytes, or is a share of the bytes of the trace's distinct tiles.
type size struct {
	text  string
	bytes int64
	share float64
}

func (s size) resolve(distinctBytes int64) int64 {
	return s.bytes + int64(s.share*float64(distinctBytes))
}

func (o Options) runs(defaultTTL time.Duration) (runs []run, err error) {
	common, originErr := o.origin(defaultTTL)
	sizes, sizeErr := parseList("size", o.Sizes, parseSize)
	policies, policyErr := parseList("policy", o.Policies, oneOf(Policies()))
	models, modelErr := parseList("prefetch", o.Models, oneOf(Models()))
	budgets, budgetErr := parseList("budget", o.Budgets, parseBudget)
	if o.Metatiles == nil {
		o.Metatiles = []string{"1"}
	}
	metatiles, metatileErr := parseList("metatile", o.Metatiles, parseMetatile)
	if err := errors.Join(originErr, sizeErr, policyErr, modelErr, budgetErr, metatileErr); err != nil {
		return nil, err
	}
	r := run{Options: common}
	for _, r.size = range sizes {
		for _, r.Policy = range policies {
			for _, r.Metatile = range metatiles {
				runs = append(runs, r.withPrefetch(models, budgets)...)
			}
			if len(runs) > maxRuns {
				return nil, fmt.Errorf("these lists make over %d runs, which is the most: shorten one", maxRuns)
			}
		}
	}
	return runs, nil
}

// withPrefetch returns a run like r for each model and budget.
func (r run) withPrefetch(models []string, budgets []float64) (runs []run) {
	for _, r.Prefetch = range models {
		r.Budget = 0
		if r.Prefetch == sim.NoPrefetch {
			runs = append(runs, r)
			continue
		}
		for _, r.Budget = range budgets {
			runs = append(runs, r)
		}
	}
	return runs
}

// origin parses the options that describe the origin, which all runs share.
func (o Options) origin(defaultTTL time.Duration) (s sim.Options, err error) {
	s.OriginRequests = o.OriginRequests
	if s.OriginRequests < 1 {
		return s, errors.New("--origin-requests must be at least 1")
	}
	if s.OriginLatency, err = units.ParseDuration(o.OriginLatency); err != nil {
		return s, fmt.Errorf("--origin-latency: %w", err)
	}
	if s.OriginLatency.Minutes() > 10 {
		return s, errors.New("--origin-latency: the most is 10m")
	}
	s.TTL = defaultTTL
	if o.TTL != "" {
		if s.TTL, err = units.ParseDuration(o.TTL); err != nil {
			return s, fmt.Errorf("--ttl: %w", err)
		}
	}
	return s, nil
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
		text = strings.ToLower(text)
		if !slices.Contains(names, text) {
			return "", fmt.Errorf("want one of %s", strings.Join(names, ", "))
		}
		return text, nil
	}
}

func parseSize(text string) (size, error) {
	if number, isPercent := strings.CutSuffix(text, "%"); isPercent {
		percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if inRange := percent > 0 && percent <= 1000; err != nil || !inRange {
			return size{}, errors.New("a percent must be a number above 0, up to 1000")
		}
		return size{text: text, share: percent / 100}, nil
	}
	// "1,5GiB" arrives here as "1" and "5GiB".
	if number, err := strconv.ParseFloat(text, 64); err == nil && number < 1000 {
		return size{}, errors.New("needs a unit, as in 10% or 256MiB; decimals take a point")
	}
	bytes, err := units.ParseSize(text)
	if err == nil && bytes == 0 {
		err = errors.New("must be above 0")
	}
	return size{text: text, bytes: bytes}, err
}

func parseMetatile(text string) (int, error) {
	side, err := strconv.Atoi(text)
	if err != nil || side < 1 || side > maxMetatile {
		return 0, fmt.Errorf("want the number of tiles a side, from 1 to %d, such as 4", maxMetatile)
	}
	return side, nil
}

func parseBudget(text string) (float64, error) {
	number, isPercent := strings.CutSuffix(text, "%")
	budget, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if isPercent {
		budget /= 100
	}
	if inRange := budget >= 0 && budget <= maxBudget; err != nil || !inRange {
		return 0, fmt.Errorf("want a number from 0 to %d, such as 0.25", maxBudget)
	}
	return budget, nil
}
