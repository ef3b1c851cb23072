//go:build linux

package main

import (
	"fmt"
	"path"
	"strconv"

	"foretile/test/rig"
	"foretile/tile"
)

// cache is a program to measure.
type cache struct {
	name  string
	start func(settings, format) running
}

// running is a cache that started empty.
type running struct {
	daemon
	// prefix and suffix go around z/x/y in a tile's path.
	prefix, suffix string
	// seeder returns the command line that seeds an area.
	seeder func(area) []string
}

func (r running) tileURL(at tile.Coord) string { return r.url + r.prefix + at.String() + r.suffix }

var foretile = cache{"foretile", func(s settings, f format) running {
	address, admin := rig.FreeAddress(t), rig.FreeAddress(t)
	d := startDaemon(address, s.dir(), rig.Binary(t), "serve", "--config", s.write("foretile.yml"), "--listen", address, "--admin-listen", admin)
	rig.Eventually(t, "foretile to discover the layer", func() bool {
		answer, err := rig.Fetch(d.url + "/world/0/0/0." + f.extension)
		return err == nil && answer.Status == 200
	})
	return running{d, "/world/", "." + f.extension, func(a area) []string {
		return []string{
			rig.Binary(t), "seed", "--admin", "http://" + admin, "--layer", "world", "--format", f.extension,
			"--zoom", fmt.Sprint(a.zoom), "--bbox=" + a.box(tile.WebMercator.Unproject), "--concurrency", strconv.Itoa(concurrency),
		}
	}}
}}

// mapCache takes the name of a format in mapcache.xml.
func mapCache(name, encoding string) cache {
	return cache{name, func(s settings, f format) running {
		config := s.with(settings{"Format": encoding}).write("mapcache.xml")
		program := rig.Program(t, "MapCache", "/usr/lib/cgi-bin/mapcache", "mapcache.fcgi")
		d := startFastCGI(s, "/mapcache", program, connections, "MAPCACHE_CONFIG_FILE", config)
		return running{d, "/mapcache/gmaps/world@GoogleMapsCompatible/", "." + f.extension, func(a area) []string {
			a.x, a.y, a.columns, a.rows = a.x+1, a.y+1, a.columns-2, a.rows-2 // or it would go on into the next blocks
			return []string{
				"mapcache_seed", "--quiet", "--config", config, "--tileset", "world", "--iteration-mode", "scanline",
				"--zoom", fmt.Sprintf("%d,%[1]d", a.zoom), "--extent", a.box(inMetres), "--nthreads", strconv.Itoa(concurrency),
			}
		}}
	}}
}

// mapProxy has a process for each connection, so that none waits for Python's lock.
func mapProxy(name string, paletted bool) cache {
	return cache{name, func(s settings, f format) running {
		address, config := rig.FreeAddress(t), s.with(settings{"Paletted": paletted, "Type": f.mediaType}).write("mapproxy.yml")
		d := startDaemon(address, s.dir(), "gunicorn", "--bind", address, "--preload", "--workers", strconv.Itoa(connections),
			fmt.Sprintf("mapproxy.wsgiapp:make_wsgi_app(%q)", config))
		return running{d, "/wmts/world/xyz/", "." + path.Base(f.mediaType), func(a area) []string {
			seeds := s.with(settings{"Zoom": a.zoom, "Box": a.box(inMetres)}).write("mapproxy-seed.yml")
			return []string{"mapproxy-seed", "--quiet", "--quiet", "--proxy-conf", config, "--seed-conf", seeds, "--concurrency", strconv.Itoa(concurrency)}
		}}
	}}
}

func inMetres(x, y float64) (float64, float64) { return x, y }
