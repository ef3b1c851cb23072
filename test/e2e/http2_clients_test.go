package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// curl runs in a directory, and returns its output. Without TLS it speaks HTTP/2 with prior knowledge.
func (p *http2Proxy) curl(t *testing.T, dir string, args ...string) string {
	t.Helper()
	protocol := "--http2-prior-knowledge"
	if p.overTLS {
		protocol = "--http2"
		args = append(args, "--cacert", p.certificate.Path)
	}
	cmd := exec.Command(rig.Program(t, "curl", "curl"), append([]string{"--disable", "--silent", "--show-error", "--noproxy", "*", "--max-time", "90", protocol}, args...)...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %.2000s", cmd, err, output)
	}
	return string(output)
}

func expectFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes that are not the %d wanted (%v)", path, len(got), len(want), err)
	}
}

const curlSummary = "%{http_version} %{response_code} %header{x-cache} %header{content-length} %{size_download}\n"

func TestCurlLoadsTiles(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		origin.SetSize(100_000)
		proxy := mode.serve(t, layerConfig(origin.Template()))
		for _, c := range []struct{ flag, want string }{
			{"--get", "2 200 MISS 100000 100000\n"}, {"--get", "2 200 HIT 100000 100000\n"}, {"--http1.1", "1.1 200 HIT 100000 100000\n"},
		} {
			dir := t.TempDir()
			if got := proxy.curl(t, dir, c.flag, "--output", "tile", "--write-out", curlSummary, proxy.base()+"/3/2/1.png"); got != c.want {
				t.Errorf("%s gave %q, want %q", c.flag, got, c.want)
			}
			expectFile(t, filepath.Join(dir, "tile"), origin.Body("/3/2/1.png"))
		}
		proxy.expectHits(t, 2)
		if got := proxy.curl(t, t.TempDir(), "--head", "--output", "head", "--write-out", curlSummary, proxy.base()+"/3/2/1.png"); got != "2 200 HIT 100000 0\n" {
			t.Errorf("HEAD gave %q", got)
		}
		if !mode.overTLS { // Debian 12's curl cannot reuse a connection with prior knowledge
			return
		}
		for _, cache := range []string{"MISS", "HIT"} {
			dir := t.TempDir()
			got := proxy.curl(t, dir, "--parallel", "--no-progress-meter", "--output", "#1", "--write-out", "%{num_connects} "+curlSummary, proxy.base()+"/10/[0-99]/7.png")
			if strings.Count(got, " 2 200 "+cache) != 100 || strings.Count(got, "0 2 200 ") != 99 {
				t.Errorf("want each tile to be a %s, on one connection:\n%s", cache, got)
			}
			for x := range 100 {
				expectFile(t, filepath.Join(dir, strconv.Itoa(x)), origin.Body(rowTile(x)))
			}
		}
	})
}

func TestCurlPassesLargeBodiesThroughOverHTTP2(t *testing.T) {
	large := make([]byte, 12<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	upload := rig.TempFile(t, "upload", string(large))
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		site := rig.StartGeoServer(t)
		site.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
			switch r.URL.Path {
			case "/geoserver/rest/upload":
				sum := sha256.New()
				_, _ = io.Copy(sum, r.Body)
				fmt.Fprintf(w, "%x ", sum.Sum(nil))
			case "/geoserver/rest/download":
				_, _ = w.Write(large)
			default:
				healthy(w, r)
			}
		})
		proxy, dir := mode.serve(t, dropinConfig(site.Base, "")), t.TempDir()
		dropinAwaitLog(t, proxy.Proxy, "layers discovered")
		// With its length, without, and after waiting for leave to send it.
		for _, header := range []string{"Expect:", "Content-Length:", "Expect: 100-continue"} {
			got := proxy.curl(t, dir, "--upload-file", upload, "--header", header, "--write-out", "%{http_version}", proxy.base()+"/geoserver/rest/upload")
			if want := fmt.Sprintf("%x 2", sha256.Sum256(large)); got != want {
				t.Errorf("with %q the upload gave %q, want %q", header, got, want)
			}
		}
		if got := proxy.curl(t, dir, "--output", "download", "--write-out", "%{http_version} %header{x-cache}", proxy.base()+"/geoserver/rest/download"); got != "2 BYPASS" {
			t.Errorf("the download gave %q", got)
		}
		expectFile(t, filepath.Join(dir, "download"), large)
	})
}

func TestGDALReadsTheSamePixelsOverHTTP2(t *testing.T) {
	t.Parallel()
	translate, origin := rig.Program(t, "GDAL", "gdal_translate"), rig.StartOrigin(t)
	origin.SetSize(20 << 10)
	first, last := tile.WebMercator.Extent(tile.Coord{Z: 5, X: 16, Y: 10}), tile.WebMercator.Extent(tile.Coord{Z: 5, X: 19, Y: 13})
	read := func(proxy *http2Proxy, settings ...string) (pixels, log []byte) {
		args := strings.Fields(fmt.Sprintf("-q -of ENVI -outsize 1024 1024 -projwin %f %f %f %f", first.West, first.North, last.East, last.South))
		cmd := exec.Command(translate, append(args, "WMTS:"+proxy.base()+"/WMTSCapabilities.xml", "pixels")...)
		cmd.Dir, cmd.Env = t.TempDir(), append(append(os.Environ(), "GDAL_ENABLE_WMS_CACHE=NO", "NO_PROXY=127.0.0.1"), settings...)
		log, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, log)
		}
		pixels, _ = os.ReadFile(filepath.Join(cmd.Dir, "pixels"))
		return pixels, log
	}
	want, _ := read(http2Mode{false, true}.serve(t, layerConfig(origin.Template())))
	if len(want) < 3<<20 || origin.Count() < 16 {
		t.Fatalf("plain HTTP gave %d bytes, from %d tiles", len(want), origin.Count())
	}
	proxy := http2Mode{true, true}.serve(t, layerConfig(origin.Template()))
	for _, round := range []string{"cold", "warm"} {
		got, log := read(proxy, "CURL_CA_BUNDLE="+proxy.certificate.Path, "GDAL_HTTP_VERSION=2", "GDAL_HTTP_MULTIPLEX=YES", "CPL_CURL_VERBOSE=YES", "CPL_DEBUG=ON")
		if !bytes.Equal(got, want) {
			t.Errorf("%s: the pixels differ from those of plain HTTP", round)
		}
		if answers := bytes.Count(log, []byte("HTTP/2 200")); answers < 16 || bytes.Contains(log, []byte("HTTP/1.1 200")) {
			t.Errorf("%s: only %d answers came over HTTP/2:\n%.3000s", round, answers, log)
		}
	}
	if hits := proxy.Stats().Requests.FastPath; hits < 16 {
		t.Errorf("the fast path answered %d hits", hits)
	}
}

func TestHAProxyMultiplexesOverCleartextHTTP2(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(100 << 10)
	proxy := http2Mode{false, true}.serve(t, "trusted_proxies: [127.0.0.1]\n"+layerConfig(origin.Template()))
	balanced := &rig.Proxy{URL: rig.StartHAProxy(t, proxy.Address())}
	if document := rig.Get(t, balanced.URL+"/streets.json").Body; !bytes.Contains(document, []byte(balanced.URL+"/")) {
		t.Errorf("the document does not name the load balancer: %.300q", document)
	}
	for _, cache := range []string{"MISS", "HIT"} {
		for x, answer := range askAtOnce(t, balanced, 60, rowTile)() {
			if answer.Cache() != cache || !bytes.Equal(answer.Body, origin.Body(rowTile(x))) {
				t.Errorf("%s gave %d %q with %d bytes, want a %s", rowTile(x), answer.Status, answer.Cache(), len(answer.Body), cache)
			}
		}
	}
	proxy.expectHits(t, 60)
	if open := proxy.Stats().Requests.Connections; open > 30 {
		t.Errorf("60 clients took %d connections", open)
	}
}
