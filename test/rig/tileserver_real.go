package rig

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// RealTileServer is the path of tileserver-gl or tileserver-gl-light, or "". CI has none, as its installation compiles for minutes.
func RealTileServer() string { return os.Getenv("FORETILE_TILESERVER_GL") }

const tileServerConfig = `{"options":{"paths":{"fonts":"fonts","sprites":".","styles":".","mbtiles":"."}},
"styles":{"plain":{"style":"style.json"}},"data":{"world":{"mbtiles":"world.mbtiles"}}}`

// StartRealTileServer has RealTileServer serve the map of the stand-in TileServer, until the test ends or stop is called.
func StartRealTileServer(t testing.TB) (url string, stop func()) {
	t.Helper()
	dir, address := t.TempDir(), FreeAddress(t)
	index, picture := Sprite(0)
	files := map[string]string{
		"config.json": tileServerConfig, "plain.json": string(index), "plain.png": string(picture),
		"style.json": fmt.Sprintf(plainStyle, "plain", "{fontstack}/{range}.pbf", "mbtiles://{world}"),
	}
	for _, font := range plainFonts {
		for _, first := range []int{0, 256} {
			files[fmt.Sprintf("fonts/%s/%d-%d.pbf", font, first, first+255)] = string(Glyphs(font, first))
		}
	}
	for name, content := range files {
		check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		writeText(t, filepath.Join(dir, name), content)
	}
	writeIslandsMBTiles(t, filepath.Join(dir, "world.mbtiles"))

	host, port, _ := net.SplitHostPort(address)
	cmd := exec.Command(RealTileServer(), "--config", "config.json", "--bind", host, "--port", port)
	cmd.Dir, url = dir, "http://"+address
	process := StartDaemon(t, cmd)
	process.Await("TileServer GL", func() bool { return answersOK(url + "/health") })
	return url, func() { process.End(syscall.SIGKILL) }
}

func writeIslandsMBTiles(t testing.TB, path string) {
	t.Helper()
	script := fmt.Sprintf(`CREATE TABLE metadata (name, value); CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data);
INSERT INTO metadata VALUES ('name', 'world'), ('format', 'pbf'), ('minzoom', '0'), ('maxzoom', '%d'),
('json', '{"vector_layers":[{"id":"islands","fields":{"name":"String"}}]}');`, worldMaxZoom)
	for z := range worldMaxZoom + 1 {
		for n := range 1 << (2 * z) {
			x, y := n>>z, n%(1<<z)
			script += fmt.Sprintf("INSERT INTO tiles VALUES (%d, %d, %d, X'%x');\n", z, x, 1<<z-1-y, Gzip(islandTile(z, x, y)))
		}
	}
	cmd := exec.Command(Program(t, "Python", pythonWith("sqlite3")()), "-c", "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.stdin.read())", path)
	cmd.Stdin = strings.NewReader(script)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("writing %s: %v\n%s", path, err, output)
	}
}
