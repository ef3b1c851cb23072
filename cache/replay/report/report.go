// Package report presents the results of a replay as a table, as JSON and as a chart.
package report

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

// NoPrefetch is Run.Prefetch for a run without prefetch.
const NoPrefetch = "none"

// Run is one replay of a trace. Its JSON names are a public interface.
type Run struct {
	Policy string `json:"policy"`
	// Size is as the user wrote it.
	Size      string  `json:"size"`
	SizeBytes int64   `json:"size_bytes"`
	Prefetch  string  `json:"prefetch"`
	Budget    float64 `json:"budget"`

	Requests      uint64  `json:"requests"`
	HitRatio      float64 `json:"hit_ratio"`
	ByteHitRatio  float64 `json:"byte_hit_ratio"`
	OriginFetches uint64  `json:"origin_fetches"`
	MeanWaitMS    float64 `json:"mean_wait_ms"`

	Prefetches       uint64 `json:"prefetches"`
	PrefetchesUsed   uint64 `json:"prefetches_used"`
	PrefetchesLate   uint64 `json:"prefetches_late"`
	PrefetchesWasted uint64 `json:"prefetches_wasted"`
}

// JSON writes the runs as one array.
func JSON(w io.Writer, runs []Run) error {
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(runs)
}

// Table writes one row a run. A run with prefetch is compared with the same run without.
func Table(w io.Writer, runs []Run) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	prefetching := slices.ContainsFunc(runs, func(r Run) bool { return r.Prefetch != NoPrefetch })
	row := func(always []string, withPrefetch ...string) {
		if prefetching {
			always = slices.Concat(always[:2], withPrefetch[:1], always[2:], withPrefetch[1:])
		}
		fmt.Fprintln(table, strings.Join(always, "\t")+"\t")
	}
	row([]string{"size", "policy", "hit ratio", "byte hit ratio", "origin fetches", "mean wait"}, "prefetch", "misses removed", "extra load")
	for _, r := range runs {
		removed, load := r.againstNoPrefetch(runs)
		row([]string{
			r.describeSize(), r.Policy, percent(r.HitRatio), percent(r.ByteHitRatio),
			humanize.Comma(int64(r.OriginFetches)), fmt.Sprintf("%.1f ms", r.MeanWaitMS),
		}, r.describePrefetch(), removed, load)
	}
	return table.Flush()
}

func (r Run) againstNoPrefetch(runs []Run) (missesRemoved, extraLoad string) {
	i := slices.IndexFunc(runs, func(o Run) bool { return o.Prefetch == NoPrefetch && o.Policy == r.Policy && o.Size == r.Size })
	if i < 0 || r.Prefetch == NoPrefetch || runs[i].OriginFetches == 0 {
		return "-", "-"
	}
	base := runs[i]
	return percent((r.HitRatio - base.HitRatio) / (1 - base.HitRatio)), percent(float64(r.OriginFetches)/float64(base.OriginFetches) - 1)
}

func (r Run) describeSize() string {
	if strings.HasSuffix(r.Size, "%") {
		return fmt.Sprintf("%s (%s)", r.Size, humanize.IBytes(uint64(r.SizeBytes)))
	}
	return r.Size
}

func (r Run) describePrefetch() string {
	if r.Prefetch == NoPrefetch {
		return NoPrefetch
	}
	return r.Prefetch + " at " + strconv.FormatFloat(r.Budget, 'f', -1, 64)
}

func percent(ratio float64) string { return fmt.Sprintf("%.1f%%", 100*ratio) }
