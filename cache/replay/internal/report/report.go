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
	"github.com/dustin/go-humanize/english"

	"foretile/cache/replay/internal/sim"
)

// Run is one replay of a trace. Its JSON names are a public interface.
type Run struct {
	Policy string `json:"policy"`
	// Size is as the user wrote it.
	Size      string  `json:"size"`
	SizeBytes int64   `json:"size_bytes"`
	Metatile  int     `json:"metatile"`
	Prefetch  string  `json:"prefetch"`
	Budget    float64 `json:"budget"`
	sim.Result
}

// JSON writes runs of either kind as one array.
func JSON[R Run | sim.NodesResult](w io.Writer, runs []R) error {
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(runs)
}

// Table writes one row a run. A run with prefetch is compared with the same run without.
func Table(w io.Writer, runs []Run) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	prefetching := slices.ContainsFunc(runs, func(r Run) bool { return r.Prefetch != sim.NoPrefetch })
	metatiling := slices.ContainsFunc(runs, func(r Run) bool { return r.Metatile > 1 })
	fetches := "origin fetches"
	if metatiling {
		fetches = "renders"
	}
	// The columns for metatiles and prefetch appear only if some run has them. The settings go after size and policy, and the effects last.
	row := func(always []string, metatile string, withPrefetch ...string) {
		if prefetching {
			always = slices.Concat(always[:2], withPrefetch[:1], always[2:], withPrefetch[1:])
		}
		if metatiling {
			always = slices.Insert(always, 2, metatile)
		}
		fmt.Fprintln(table, strings.Join(always, "\t")+"\t")
	}
	row([]string{"size", "policy", "hit ratio", "byte hit ratio", fetches, "mean wait"}, "metatile", "prefetch", "misses removed", "extra load")
	for _, r := range runs {
		removed, load := r.againstNoPrefetch(runs)
		row([]string{
			r.describeSize(), r.Policy, percent(r.HitRatio), percent(r.ByteHitRatio),
			humanize.Comma(int64(r.OriginFetches)), fmt.Sprintf("%.1f ms", r.MeanWaitMS),
		}, strconv.Itoa(r.Metatile), r.describePrefetch(), removed, load)
	}
	return table.Flush()
}

func (r Run) againstNoPrefetch(runs []Run) (missesRemoved, extraLoad string) {
	i := slices.IndexFunc(runs, func(o Run) bool {
		return o.Prefetch == sim.NoPrefetch && o.Policy == r.Policy && o.Size == r.Size && o.Metatile == r.Metatile
	})
	if i < 0 || r.Prefetch == sim.NoPrefetch || runs[i].OriginFetches == 0 {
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
	if r.Prefetch == sim.NoPrefetch {
		return sim.NoPrefetch
	}
	return r.Prefetch + " at " + strconv.FormatFloat(r.Budget, 'f', -1, 64)
}

// PlacementTable writes one row a placement, and a key to the columns.
func PlacementTable(out io.Writer, results []sim.NodesResult) error {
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
`, english.Plural(int(results[0].HotViews), "hot view", ""), results[0].HotViewTiles)
	return err
}

func percent(ratio float64) string { return fmt.Sprintf("%.1f%%", 100*ratio) }
