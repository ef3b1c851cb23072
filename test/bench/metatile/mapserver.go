//go:build linux

package main

import (
	"compress/gzip"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"
	"github.com/paulmach/orb/project"
	"golang.org/x/image/font/gofont/goregular"

	"foretile/test/rig"
)

// mapServer is MapServer as FastCGI, behind a proxy that counts what it draws.
type mapServer struct {
	url     string
	renders atomic.Int64
	// expected is the format whose pictures are to be asked for.
	expected atomic.Pointer[format]
}

func startMapServer(imagery string) *mapServer {
	s := settings{"Dir": t.TempDir(), "Imagery": imagery != ""}
	writeAtlas(s.dir())
	if imagery != "" {
		run(s.dir(), "gdal_translate", "-a_srs", "EPSG:4326", "-a_ullr", "-180", "90", "180", "-90", must(filepath.Abs(imagery)), "degrees.tif")
		run(s.dir(), "gdalwarp", "-t_srs", "EPSG:3857", "-te_srs", "EPSG:4326", "-te", "-180", "-85", "180", "85", "-r", "bilinear", "degrees.tif", "imagery.tif")
	}
	check(os.WriteFile(filepath.Join(s.dir(), "sans.ttf"), goregular.TTF, 0o600))
	check(os.WriteFile(filepath.Join(s.dir(), "fonts.txt"), []byte("sans sans.ttf\n"), 0o600))
	s.write("world.map")
	d := startFastCGI(s, "/wms", rig.Program(t, "MapServer", "mapserv"), concurrency, "MAPSERVER_CONFIG_FILE", s.write("mapserver.conf"))

	m := &mapServer{}
	proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(d.url)))
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.count(must(url.ParseQuery(strings.ToLower(r.URL.RawQuery))))
		proxy.ServeHTTP(w, r)
	}))
	m.url = front.URL + "/wms?map=world"
	return m
}

// count also checks that every cache asks for the same kind of picture.
func (m *mapServer) count(query url.Values) {
	if query.Get("request") != "getmap" {
		return
	}
	m.renders.Add(1)
	f, side := m.expected.Load(), strconv.Itoa(metatile*tileSize+2*gutter)
	if f != nil && (query.Get("width") != side || query.Get("height") != side || query.Get("format") != "image/png" || (query.Get("transparent") == "true") != f.transparent) {
		t.Fatalf("for %s tiles, MapServer was asked for %s", f.title, query.Encode())
	}
}

// writeAtlas turns the Natural Earth data of foretile's demo into shapefiles in web mercator.
func writeAtlas(dir string) {
	file := must(os.Open(filepath.Join(rig.Root(), "cmd/foretile/internal/demo/atlas.json.gz")))
	defer file.Close()
	var atlas struct {
		Land, Lakes, Rivers, Borders [][]int
		Countries                    []struct {
			Name     string
			Lon, Lat float64
		}
	}
	check(json.NewDecoder(must(gzip.NewReader(file))).Decode(&atlas))

	write := func(name string, features []*geojson.Feature) {
		check(os.WriteFile(filepath.Join(dir, name+".json"), must(json.Marshal(geojson.FeatureCollection{Features: features})), 0o600))
		run(dir, "ogr2ogr", "-a_srs", "EPSG:3857", "-lco", "ENCODING=UTF-8", name+".shp", name+".json")
	}
	for name, paths := range map[string][][]int{"land": atlas.Land, "lakes": atlas.Lakes, "rivers": atlas.Rivers, "borders": atlas.Borders} {
		var features []*geojson.Feature
		for _, path := range paths {
			if line := lineOf(path); name == "land" || name == "lakes" {
				features = append(features, geojson.NewFeature(orb.Polygon{orb.Ring(line)}))
			} else {
				features = append(features, geojson.NewFeature(line))
			}
		}
		write(name, features)
	}
	var names []*geojson.Feature
	for _, country := range atlas.Countries {
		label := geojson.NewFeature(project.WGS84.ToMercator(orb.Point{country.Lon, country.Lat}))
		label.Properties["name"] = country.Name
		names = append(names, label)
	}
	write("names", names)
}

// lineOf reads steps in hundredths of a degree. It projects them itself, since ogr2ogr would wrap a coast that passes 180°.
func lineOf(steps []int) (line orb.LineString) {
	var at orb.Point
	for i := 0; i+1 < len(steps); i += 2 {
		at = orb.Point{at[0] + float64(steps[i]), at[1] + float64(steps[i+1])}
		line = append(line, project.WGS84.ToMercator(orb.Point{at[0] / 100, at[1] / 100}))
	}
	return line
}
