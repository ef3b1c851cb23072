//go:build linux

package main

import (
	"fmt"
	"strings"

	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
)

const manyOrigins, layersPerOrigin = 50, 100

// origins shows what a hit costs with 50 origins and 5,000 layers, as a ratio to its cost with one origin of one layer.
// Each proxy is asked for the same number of tiles. With many layers, either all are of one layer or each is of another.
func (b *bench) origins() {
	const tiles = manyOrigins * layersPerOrigin
	small, large := rig.StartOrigin(t), rig.StartOrigin(t)
	small.ServeCatalog(1)
	large.ServeCatalog(layersPerOrigin)
	many := "origins:\n"
	for i := range manyOrigins {
		many += fmt.Sprintf("  o%d: %s\n", i, large.URL)
	}
	for _, route := range []struct{ title, path string }{
		{"the origin's own URLs", "/wmts/layer-%d/webmercator/12/%d/%d.png"}, {"our own routes", "/layer-%d/12/%d/%d.png"},
	} {
		path := func(mount string, layer, i int) string {
			return mount + fmt.Sprintf(route.path, layer, 2000+i/50, 1300+i%50)
		}
		var alone, oneOfMany, spread []string
		for i := range tiles {
			alone, oneOfMany = append(alone, path("", 0, i)), append(oneOfMany, path("/o7", 0, i))
			spread = append(spread, path(fmt.Sprint("/o", i%manyOrigins), i/manyOrigins, i))
		}
		servers := []*server{b.foretile("foretile, one origin", roomy+"origin: "+small.URL), b.foretile("foretile, 50 origins", roomy+many), b.foretile("foretile, 50 origins, every layer", roomy+many)}
		b.with(servers, func(servers []*server) {
			rows := rowsOf(servers, load{})
			for i, paths := range [][]string{alone, oneOfMany, spread}[:len(rows)] {
				rows[i].load = load{tiles: tiles, paths: paths}
			}
			b.table("Hits on "+route.title, rows, 0)
			for _, r := range rows[1:] {
				fmt.Printf("\nIn the median round, a hit takes %.3f times the CPU with %s.\n", measure.MedianRatio(r.cpu, rows[0].cpu), strings.TrimPrefix(r.name, "foretile, "))
			}
		})
	}
}
