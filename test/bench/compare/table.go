//go:build linux

package main

import (
	"fmt"
	"slices"
	"strings"

	"foretile/test/bench/internal/measure"
)

// row has a value of each measure for each round.
type row struct {
	name                                   string
	server                                 *server
	load                                   load
	cpu, rate, fetches, micros, clientBusy []float64
}

func rowsOf(servers []*server, l load) (rows []*row) {
	for _, s := range servers {
		rows = append(rows, &row{name: s.name, server: s, load: l})
	}
	return rows
}

// table measures the rows in turn, round after round, and prints the medians as Markdown.
// With a rate, it also measures latency, on the servers that can keep up.
func (b *bench) table(title string, rows []*row, latencyRate float64) {
	timed := b.latency && latencyRate > 0
	for _, r := range rows {
		b.store(r.server, r.load)
	}
	output("sync") // or the kernel would write nginx's cache out during someone else's turn
	for range b.rounds {
		for _, r := range rows {
			s := b.saturate(r.server, r.load)
			r.cpu, r.rate, r.fetches = append(r.cpu, s.cpuMicros), append(r.rate, s.perSecond), append(r.fetches, s.fetchShare)
			if timed && s.perSecond > latencyRate*1.2 {
				l := b.pace(r.server, r.load, latencyRate)
				r.micros, r.clientBusy = append(r.micros, l.p99Micros), append(r.clientBusy, l.clientBusy)
			}
			if r.load.missEvery > 0 {
				output("sync")
			}
		}
	}
	if timed {
		title += fmt.Sprintf("; p99 at %.0f requests a second", latencyRate)
	}
	fmt.Printf("\n%s\n\n| server | CPU µs a request (least to most) | times nginx's | requests a second | origin fetches | p99 µs (client busy) |\n|---|--:|--:|--:|--:|--:|\n", title)
	for _, r := range rows {
		var ratio, p99 string
		if baseline := bestNginx(rows, r.load); baseline != nil {
			ratio = fmt.Sprintf("%.2f", measure.MedianRatio(r.cpu, baseline.cpu))
		}
		if r.micros != nil {
			p99 = fmt.Sprintf("%.0f (%.0f%%)", measure.Median(r.micros), 100*measure.Median(r.clientBusy))
		}
		fmt.Printf("| %s | %.2f (%.1f to %.1f) | %s | %.0f | %.1f%% | %s |\n",
			r.name, measure.Median(r.cpu), slices.Min(r.cpu), slices.Max(r.cpu), ratio, measure.Median(r.rate), 100*measure.Median(r.fetches), p99)
	}
}

// bestNginx returns the cheapest of nginx's rows with the load's share of misses, if there is one.
func bestNginx(rows []*row, l load) (best *row) {
	for _, r := range rows {
		if strings.HasPrefix(r.name, "nginx") && r.load.missEvery == l.missEvery && (best == nil || measure.Median(r.cpu) < measure.Median(best.cpu)) {
			best = r
		}
	}
	return best
}
