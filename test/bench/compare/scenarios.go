//go:build linux

package main

import (
	"fmt"
	"slices"

	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
)

// roomy is the default config, but for room to hold every tile of a scenario.
const roomy = "cache: {memory: {size: 2GiB}}\n"

// A size is a size of tile.
type size struct {
	kib string
	// The requests a second at which latency is measured.
	plainRate, tlsRate float64
	// smallMemory has room for a small share of the tiles.
	smallMemory string
}

var sizes = []size{{"1", 20_000, 10_000, "1MiB"}, {"20", 15_000, 6000, "1MiB"}, {"100", 5000, 2000, "2MiB"}}

func (s size) load(g generator) load {
	return load{layer: "k" + s.kib, tiles: usualTiles, generator: g}
}

// hitsOver is for every protocol but plain HTTP/1.1.
func hitsOver(p protocol) func(*bench) {
	return func(b *bench) {
		b.with(over(p, slices.Concat([]*server{b.foretile("foretile", roomy)}, everyNginx(p), []*server{h2o()})...), func(servers []*server) {
			for _, size := range b.sizes {
				var latencyRate float64
				if p.tls {
					latencyRate = size.tlsRate
				}
				b.table(fmt.Sprintf("Hits of %s KiB, %s", size.kib, p.title()), rowsOf(servers, size.load((*bench).h2load)), latencyRate)
			}
		})
	}
}

func missesOver(p protocol) func(*bench) {
	return func(b *bench) {
		for _, size := range b.sizes {
			b.with(over(p, append([]*server{b.foretile("foretile", roomy)}, everyNginx(p)...)...), func(servers []*server) {
				b.missesTable(size, p, servers, (*bench).ownClients)
			})
		}
	}
}

// missesTable has rows without misses too, from the same generator.
func (b *bench) missesTable(size size, p protocol, servers []*server, g generator) {
	mixed := rowsOf(servers, size.load(g))
	for _, r := range mixed {
		r.name, r.load.missEvery = r.name+", 2% misses", 50
	}
	b.table(fmt.Sprintf("2%% misses at %s KiB, %s", size.kib, p.title()), append(rowsOf(servers, size.load(g)), mixed...), 0)
}

func (b *bench) hits() {
	servers := slices.Concat([]*server{b.foretile("foretile", roomy)}, everyNginx(protocol{}),
		[]*server{h2o(), varnish(), floor(), b.foretile("foretile, fast_path off", roomy+"fast_path: false"), mapProxy()})
	b.with(servers, func(servers []*server) {
		for _, size := range b.sizes {
			b.table("Hits of "+size.kib+" KiB, plain HTTP/1.1", rowsOf(servers, size.load(nil)), size.plainRate)
		}
	})
}

func (b *bench) misses() {
	for _, size := range b.sizes {
		if size.kib == "100" { // with only misses, nginx would write gigabytes
			continue
		}
		b.with(append([]*server{b.foretile("foretile", "")}, everyNginx(protocol{})[:2]...), func(servers []*server) {
			b.missesTable(size, protocol{}, servers, nil)
			b.table("Only misses at "+size.kib+" KiB", rowsOf(servers, load{layer: "k" + size.kib, missEvery: 1}), 0)
		})
	}
}

func (b *bench) disk() {
	for _, size := range b.sizes {
		onDisk := b.foretile("foretile, from disk", "cache: {memory: {size: "+size.smallMemory+"}, disk: {path: tiles}}")
		b.with(append([]*server{onDisk}, everyNginx(protocol{})...), func(servers []*server) {
			b.table("Disk hits of "+size.kib+" KiB", rowsOf(servers, size.load(nil)), 0)
		})
	}
}

// million asks for the million tiles at random, so that hardly any is in the processor's cache.
func (b *bench) million() {
	const large = "foretile, 1,000,000 tiles"
	b.with([]*server{b.foretile("foretile", roomy), b.foretile(large, roomy), nginx("nginx", "")}, func(servers []*server) {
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
				fmt.Printf("\nIn the median round, a hit takes %.3f times the CPU that it took in the last release.\n", measure.MedianRatio(rows[1].cpu, rows[0].cpu))
			}
		})
	}
}
