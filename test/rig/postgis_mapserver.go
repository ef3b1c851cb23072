package rig

import (
	_ "embed"
	"fmt"
	"path/filepath"
	"strings"
)

//go:embed postgis_mapserver.map
var postGISMapfile string

// StartMapServer creates the empty table parcels (id serial, colour text, geom geometry(Geometry, 4326)), and runs
// a MapServer whose WMS layer parcels draws it. Each polygon is filled with its colour, by default #ff0000, on white.
func (p *Postgres) StartMapServer() *GISServer {
	t := p.t
	t.Helper()
	program, dir := Program(t, "MapServer", "mapserv"), t.TempDir()
	p.Exec(`CREATE TABLE parcels (id serial PRIMARY KEY, colour text NOT NULL DEFAULT '#ff0000', geom geometry(Geometry, 4326));
		CREATE INDEX ON parcels USING gist (geom)`)
	mapPath, config := filepath.Join(dir, "parcels.map"), filepath.Join(dir, "mapserver.conf")
	writeText(t, mapPath, strings.ReplaceAll(postGISMapfile, "$DATABASE", p.URL))
	writeText(t, config, fmt.Sprintf("CONFIG\nENV MS_MAPFILE %q END\nEND\n", mapPath))
	const path = "/cgi-bin/mapserv"
	return startGISServer(t, path, cgiAt(t, path, program, dir, "MAPSERVER_CONFIG_FILE="+config))
}

// ParcelsTemplate returns a layer's url for the web mercator tiles of a MapServer that draws from PostGIS.
func (s *GISServer) ParcelsTemplate() string {
	return s.Base + "?service=WMS&version=1.1.1&request=GetMap&layers=parcels&styles=&srs=EPSG:3857" +
		"&width=256&height=256&format=image/png&bbox={bbox}"
}
