package rig

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// MapProxyConfig has the layers base, which MapProxy stores, and live, which it does
// not, each on the grids webmercator, geodetic and utm32, over WMTS, TMS and WMS.
//
//go:embed mapproxy.yml
var MapProxyConfig string

//go:embed mapproxy_app.py
var mapProxyApp string

// Request is one that an origin received.
type Request struct {
	Method string
	URL    string // path and query, as sent
	Header http.Header
}

// MapProxy is a real MapProxy under gunicorn.
type MapProxy struct {
	// URL is http://127.0.0.1:PORT.
	URL string

	t       testing.TB
	dir     string
	address string
	process *Process
	skipped int
}

var mapProxyPython = pythonWith("mapproxy", "gunicorn")

// StartMapProxy runs MapProxy with MapProxyConfig until the test ends.
func StartMapProxy(t testing.TB) *MapProxy {
	t.Helper()
	return StartMapProxyWith(t, MapProxyConfig)
}

// StartMapProxyWith runs MapProxy with the text of another config.
func StartMapProxyWith(t testing.TB, config string) *MapProxy {
	t.Helper()
	if mapProxyPython() == "" {
		Missing(t, "MapProxy and gunicorn")
	}
	m := &MapProxy{t: t, dir: t.TempDir(), address: FreeAddress(t)}
	m.URL = "http://" + m.address
	writeText(t, filepath.Join(m.dir, "mapproxy.yaml"), config)
	writeText(t, filepath.Join(m.dir, "mapproxy_app.py"), mapProxyApp)
	t.Cleanup(m.Stop)
	m.Start()
	return m
}

// Start runs a stopped MapProxy again at the same address, with no requests on record.
func (m *MapProxy) Start() {
	m.t.Helper()
	cmd := exec.Command(mapProxyPython(), "-B", "-m", "gunicorn", "--bind", m.address, "--threads", "4",
		"--graceful-timeout", "1", "--timeout", "0", "--no-sendfile", "--worker-tmp-dir", m.dir, "mapproxy_app:app")
	cmd.Dir = m.dir
	m.process = startProcess(m.t, cmd)
	m.process.Await("MapProxy", func() bool { return answersOK(m.URL + "/") })
	m.Forget()
}

// Stop ends MapProxy, so that connections to it are refused.
func (m *MapProxy) Stop() {
	if m.process != nil {
		m.process.End(syscall.SIGTERM)
	}
}

// Template returns the XYZ template of a layer on the webmercator grid.
func (m *MapProxy) Template(layer string) string {
	return m.URL + "/wmts/" + layer + "/webmercator/{z}/{x}/{y}.png"
}

// Requests returns what MapProxy has received since Forget. A request is on
// record before it is answered.
func (m *MapProxy) Requests() []Request {
	m.t.Helper()
	log, err := os.ReadFile(filepath.Join(m.dir, "requests.jsonl"))
	check(m.t, err)
	var requests []Request
	for line := range bytes.Lines(log[:bytes.LastIndexByte(log, '\n')+1]) {
		var request Request
		check(m.t, json.Unmarshal(line, &request))
		requests = append(requests, request)
	}
	return requests[m.skipped:]
}

// Forget empties the record of requests.
func (m *MapProxy) Forget() {
	m.t.Helper()
	m.skipped += len(m.Requests())
}
