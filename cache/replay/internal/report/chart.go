package report

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"

	"foretile/cache/replay/internal/sim"
)

//go:embed chart.svg.tmpl
var chartText string

// The edges of the plot, and the spacing of what surrounds it, in pixels.
const (
	plotLeft, plotRight = 64, 600
	plotTop, plotBottom = 56, 376
	plotInset           = 24
	legendRow           = 22
	minTickGap          = 52
)

// Lines differ in dash as well as colour, for print and for colour-blind readers.
var (
	colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"}
	dashes  = []string{"none", "7 3", "2 3", "9 3 2 3"}
)

type chart struct {
	Title                    string
	Height                   int
	Left, Right, Top, Bottom int
	Sizes, Ratios            []mark
	Lines                    []line
}

type mark struct {
	X, Y  float64
	Label string
}

type line struct {
	Name, Colour, Dash string
	LegendY            int
	Points             []mark
}

// SVG draws hit ratio against cache size, on a log scale, with one line for each
// combination of policy, metatile and prefetch. There must be at least one run.
func SVG(w io.Writer, title string, runs []Run) error {
	runs = slices.Clone(runs)
	slices.SortStableFunc(runs, func(a, b Run) int { return cmp.Compare(a.SizeBytes, b.SizeBytes) })
	c := chart{Title: title, Left: plotLeft, Right: plotRight, Top: plotTop, Bottom: plotBottom}

	best := slices.MaxFunc(runs, func(a, b Run) int { return cmp.Compare(a.HitRatio, b.HitRatio) })
	tenths := max(math.Ceil(10*best.HitRatio), 1)
	yOf := func(ratio float64) float64 { return math.Round(plotBottom - (plotBottom-plotTop)*10*ratio/tenths) }
	for i := range int(tenths) + 1 {
		c.Ratios = append(c.Ratios, mark{Y: yOf(float64(i) / 10), Label: fmt.Sprint(10*i, "%")})
	}

	for _, r := range runs {
		x := xOf(r.SizeBytes, runs[0].SizeBytes, runs[len(runs)-1].SizeBytes)
		if n := len(c.Sizes); n == 0 || x-c.Sizes[n-1].X >= minTickGap {
			c.Sizes = append(c.Sizes, mark{X: x, Label: r.Size})
		}
		l := c.lineFor(r)
		l.Points = append(l.Points, mark{x, yOf(r.HitRatio), fmt.Sprintf("%s, %s: %s", l.Name, r.describeSize(), percent(r.HitRatio))})
	}
	c.Height = max(plotBottom+56, plotTop+legendRow*(len(c.Lines)+1))
	return template.Must(template.New("chart").Parse(chartText)).Execute(w, c)
}

func xOf(size, smallest, largest int64) float64 {
	along := 0.5
	if largest > smallest {
		along = math.Log(float64(size+1)/float64(smallest+1)) / math.Log(float64(largest+1)/float64(smallest+1))
	}
	return math.Round(plotLeft + plotInset + along*(plotRight-plotLeft-2*plotInset))
}

func (c *chart) lineFor(r Run) *line {
	name := r.Policy
	if r.Metatile > 1 {
		name += fmt.Sprintf(" %d×%[1]d", r.Metatile)
	}
	if r.Prefetch != sim.NoPrefetch {
		name += " + " + r.describePrefetch()
	}
	i := slices.IndexFunc(c.Lines, func(l line) bool { return l.Name == name })
	if i < 0 {
		i = len(c.Lines)
		c.Lines = append(c.Lines, line{Name: name, Colour: colours[i%len(colours)], Dash: dashes[i%len(dashes)], LegendY: plotTop + legendRow*i})
	}
	return &c.Lines[i]
}
