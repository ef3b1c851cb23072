package rig

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"net/http"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"foretile/tile"
)

//go:embed qgis_server.qgs
var qgisProject string

//go:embed qgis_client.py
var qgisClient string

var qgisPython = pythonWith("qgis")

// StartQGISServer runs QGIS Server's WMS, WMTS and WFS at /ows/. Base names the project world.qgs, which has the layer
// islands. A copy is called roadmaps.qgs, a name that QGIS Server 3.22 misspells in its capabilities.
func StartQGISServer(t testing.TB) *GISServer {
	t.Helper()
	return startQGISServer(t, qgisProject)
}

func startQGISServer(t testing.TB, project string) *GISServer {
	t.Helper()
	program, dir, address := Program(t, "QGIS Server", "qgis_mapserver"), t.TempDir(), FreeAddress(t)
	writeIslands(t, dir)
	writeText(t, filepath.Join(dir, "world.qgs"), project)
	writeText(t, filepath.Join(dir, "roadmaps.qgs"), project)
	process := StartDaemon(t, qgisCommand(context.Background(), dir, program, "-l", "2", address))
	const base = "/ows/?MAP=world.qgs"
	process.Await("QGIS Server", func() bool { return answersOK("http://" + address + base + "&SERVICE=WMTS&REQUEST=GetCapabilities") })

	// Like nginx with one FastCGI process, this keeps the client's Host and sends one request at a time.
	forward := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", address
			r.Out.URL.RawQuery = r.In.URL.RawQuery // Go has dropped any parameter with a semicolon
		},
		Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true},
	}
	var busy sync.Mutex
	return startGISServer(t, base, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		busy.Lock()
		defer busy.Unlock()
		forward.ServeHTTP(w, r)
	}))
}

// DrawInQGIS has a new QGIS process, with empty caches, draw a part of Europe and Africa at about level 4.
// It returns a picture for each layer, given as a URI of QGIS's provider for WMS, WMTS and XYZ.
func DrawInQGIS(t testing.TB, layers ...string) []image.Image {
	t.Helper()
	var views []QGISView
	for _, layer := range layers {
		box := tile.Box{West: 500_000, South: 3_000_000, East: 4_500_000, North: 6_000_000}
		views = append(views, QGISView{Layer: layer, CRS: tile.Mercator, Box: box, Width: 400, Height: 300})
	}
	return DrawViewsInQGIS(t, views...)
}

// QGISView is a map of one layer, which is given as to DrawInQGIS.
type QGISView struct {
	Layer         string
	CRS           tile.CRS
	Box           tile.Box
	Width, Height int
	// Transparent leaves out QGIS's white canvas.
	Transparent bool
}

// DrawViewsInQGIS is DrawInQGIS for views of any place and size.
func DrawViewsInQGIS(t testing.TB, views ...QGISView) []image.Image {
	t.Helper()
	list, err := json.Marshal(views)
	check(t, err)
	dir := runQGIS(t, qgisClient, string(list))
	pictures := make([]image.Image, len(views))
	for i := range pictures {
		file, err := os.Open(filepath.Join(dir, fmt.Sprint(i, ".png")))
		check(t, err)
		pictures[i], err = png.Decode(file)
		file.Close()
		check(t, err)
	}
	return pictures
}

// runQGIS runs a Python script to its end, and returns the directory that it ran in.
func runQGIS(t testing.TB, script string, args ...string) (dir string) {
	t.Helper()
	if qgisPython() == "" {
		Missing(t, "QGIS for Python")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*Patience) // it waits for many tiles in turn
	defer cancel()
	dir = t.TempDir()
	process := startProcess(t, qgisCommand(ctx, dir, qgisPython(), append([]string{"-c", script}, args...)...))
	<-process.ended
	if state := process.cmd.ProcessState; !state.Success() {
		t.Fatalf("QGIS ended with %v:\n%s", state, process.Output())
	}
	return dir
}

// qgisCommand keeps QGIS's settings and caches in dir, and gives it no display and no HTTP proxy.
func qgisCommand(ctx context.Context, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LANG=C.UTF-8", "QT_QPA_PLATFORM=offscreen", "HOME=" + dir, "XDG_RUNTIME_DIR=" + dir, "TMPDIR=" + dir}
	return cmd
}
