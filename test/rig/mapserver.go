package rig

import (
	_ "embed"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

//go:embed mapserver.map
var mapfile string

//go:embed mapcache.xml
var mapCacheConfig string

// StartMapServer runs MapServer's WMS and WFS at /cgi-bin/mapserv. Its mapfiles, map=world and
// map=night, draw the layer islands in different colours. Base names the first.
func StartMapServer(t testing.TB) *GISServer {
	t.Helper()
	program, dir := Program(t, "MapServer", "mapserv"), t.TempDir()
	writeIslands(t, dir)
	var maps strings.Builder
	for name, land := range map[string]string{"world": "#efe6c8", "night": "#32325a"} {
		path := filepath.Join(dir, name+".map")
		writeText(t, path, strings.NewReplacer("$NAME", name, "$LAND", land).Replace(mapfile))
		fmt.Fprintf(&maps, "%s %q\n", name, path)
	}
	config := filepath.Join(dir, "mapserver.conf")
	writeText(t, config, fmt.Sprintf("CONFIG\nENV MS_MAP_NO_PATH \"1\" END\nMAPS\n%sEND\nEND\n", &maps))
	const path = "/cgi-bin/mapserv"
	return startGISServer(t, path+"?map=world", cgiAt(t, path, program, dir, "MAPSERVER_CONFIG_FILE="+config))
}

// StartMapCache runs MapCache at /mapcache, over a MapServer of its own. The tileset world is PNG, in the grids
// WGS84 and GoogleMapsCompatible. The tileset mixed is JPEG where it is opaque and PNG elsewhere, and has a dimension MAP.
func StartMapCache(t testing.TB) *GISServer {
	t.Helper()
	program, dir := Program(t, "MapCache", "/usr/lib/cgi-bin/mapcache", "mapcache.fcgi"), t.TempDir()
	config := filepath.Join(dir, "mapcache.xml")
	writeText(t, config, strings.NewReplacer("$DIR", dir, "$SOURCE", StartMapServer(t).URL).Replace(mapCacheConfig))
	const path = "/mapcache"
	return startGISServer(t, path, cgiAt(t, path, program, dir, "MAPCACHE_CONFIG_FILE="+config))
}
