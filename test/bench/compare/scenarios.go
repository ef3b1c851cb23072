//go:build linux

package main

import (
	"fmt"
	"slices"
	"time"

	"foretile/test/rig"
)

// roomy is the default config, but for room to hold every tile of a scenario.
const roomy = "cache: {memory: {size: 2GiB}}\n"

func (b *bench) hits() {
	servers := slices.Concat([]*server{b.foretile("foretile", roomy)}, everyNginx(),
		[]*server{varnish(), floor(), b.foretile("foretile, fast_path off", roomy+"fast_path: false"), mapProxy()})
	b.with(servers, func(servers []*server) {
		for _, size := range []struct {
			layer     string
			perSecond float64
		}{{"k1", 20_000}, {"k20", 15_000}, {"k100", 5000}} {
			l := load{layer: size.layer, tiles: usualTiles}
			b.table(fmt.Sprintf("Hits of %s KiB; p99 at %.0f requests a second", size.layer[1:], size.perSecond), rowsOf(servers, l), size.perSecond)
		}
	})
}

func (b *bench) misses() {
	for _, layer := range []string{"k1", "k20"} {
		b.with(append([]*server{b.foretile("foretile", "")}, everyNginx()[:2]...), func(servers []*server) {
			hits, mixed := rowsOf(servers, load{layer: layer, tiles: usualTiles}), rowsOf(servers, load{layer: layer, tiles: usualTiles, missEvery: 50})
			for _, r := range mixed {
				r.name += ", 2% misses"
			}
			b.table("2% misses at "+layer[1:]+" KiB", append(hits, mixed...), 0)
			b.table("Only misses at "+layer[1:]+" KiB", rowsOf(servers, load{layer: layer, missEvery: 1}), 0)
		})
	}
}

// disk leaves memory room for a small share of the tiles.
func (b *bench) disk() {
	for _, size := range [][2]string{{"k1", "1MiB"}, {"k20", "1MiB"}, {"k100", "2MiB"}} {
		onDisk := b.foretile("foretile, from disk", "cache: {memory: {size: "+size[1]+"}, disk: {path: tiles}}")
		b.with(append([]*server{onDisk}, everyNginx()[:2]...), func(servers []*server) {
			b.table("Disk hits of "+size[0][1:]+" KiB", rowsOf(servers, load{layer: size[0], tiles: usualTiles}), 0)
		})
	}
}

func (b *bench) tls() {
	certificate := t.TempDir() + "/tls.pem"
	output("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=localhost", "-keyout", certificate, "-out", certificate)
	servers := []*server{b.foretile("foretile", roomy), nginx("nginx", "off", "off")}
	for _, s := range servers {
		s.certificate = certificate
	}
	b.with(servers, func(servers []*server) {
		b.table("Hits of 20 KiB over TLS, HTTP/1.1", rowsOf(servers, load{layer: "k20", tiles: usualTiles}), 0)
		b.table("Hits of 20 KiB over TLS, HTTP/2", rowsOf(servers, load{layer: "k20", tiles: usualTiles, http2: true}), 0)
	})
}

// million asks for the million tiles at random, so that hardly any is in the processor's cache.
func (b *bench) million() {
	const large = "foretile, 1,000,000 tiles"
	b.with([]*server{b.foretile("foretile", roomy), b.foretile(large, roomy), nginx("nginx", "off", "off")}, func(servers []*server) {
		rows := rowsOf(servers, load{layer: "k1", tiles: usualTiles})
		for _, r := range rows {
			if r.name == large {
				r.load.tiles = 1_000_000
			}
		}
		b.table("Hits of 1 KiB with a large cache", rows, 0)
	})
}

// release shows what a hit costs now, as a ratio to its cost in the last release.
func (b *bench) release() {
	old := rig.Release(t).Path
	for _, c := range []struct{ title, layer, query, settings string }{
		{"1 KiB", "k1", "", ""}, {"20 KiB", "k20", "", ""}, {"100 KiB", "k100", "", ""},
		{"1 KiB with a query", "k1", "?time=2020-01-01&v=2", "defaults: {params: [time]}"},
		{"1 KiB with fast_path off", "k1", "", "fast_path: false"},
	} {
		b.with([]*server{foretileAt(old, "foretile, last release", roomy+c.settings), b.foretile("foretile", roomy+c.settings)}, func(servers []*server) {
			rows := rowsOf(servers, load{layer: c.layer, query: c.query, tiles: usualTiles})
			b.table("Hits of "+c.title, rows, 0)
			if len(rows) == 2 {
				fmt.Printf("\nIn the median round, a hit takes %.3f times the CPU that it took in the last release.\n", medianRatio(rows[1], rows[0]))
			}
		})
	}
}

type row struct {
	name                       string
	server                     *server
	load                       load
	cpu, rate, fetches, micros []float64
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
	for _, r := range rows {
		b.store(r.server, r.load)
	}
	output("sync") // or the kernel would write nginx's cache out during someone else's turn
	for range b.rounds {
		for _, r := range rows {
			s := b.saturate(r.server, r.load)
			r.cpu, r.rate, r.fetches = append(r.cpu, s.cpuMicros), append(r.rate, s.perSecond), append(r.fetches, s.fetchShare)
			if latencyRate > 0 && s.perSecond > latencyRate*1.2 {
				r.micros = append(r.micros, float64(b.p99(r.server, r.load, latencyRate)/time.Microsecond))
			}
			if r.load.missEvery > 0 {
				output("sync")
			}
		}
	}
	fmt.Printf("\n%s\n\n| server | CPU µs a request (least to most) | requests a second | origin fetches | p99 µs |\n|---|--:|--:|--:|--:|\n", title)
	for _, r := range rows {
		latency := ""
		if r.micros != nil {
			latency = fmt.Sprintf("%.0f", median(r.micros))
		}
		fmt.Printf("| %s | %.2f (%.1f to %.1f) | %.0f | %.1f%% | %s |\n", r.name, median(r.cpu), slices.Min(r.cpu), slices.Max(r.cpu), median(r.rate), 100*median(r.fetches), latency)
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// medianRatio compares two rows' CPU round by round. Within a round they ran back to back, so its ratio is free of the machine's drift.
func medianRatio(measured, baseline *row) float64 {
	var ratios []float64
	for round, cpu := range baseline.cpu {
		ratios = append(ratios, measured.cpu[round]/cpu)
	}
	return median(ratios)
}
