package rig

import (
	"fmt"
	"io"
	"log"
	"math"
	"net/http"
	"net/http/cgi"
	"path/filepath"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"
)

// GISServer is a real MapServer, MapCache or QGIS Server, behind a web server that records its requests.
type GISServer struct {
	// URL is http://127.0.0.1:PORT, and Base is the URL that an operator would give to foretile.
	URL, Base string

	front *Origin
}

func startGISServer(t testing.TB, base string, program http.Handler) *GISServer {
	front := StartOrigin(t)
	front.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { program.ServeHTTP(w, r) })
	return &GISServer{URL: front.URL, Base: front.URL + base, front: front}
}

// Requests returns what the server has received since Forget. A request is on record before it is answered.
func (s *GISServer) Requests() []Request { return s.front.Requests() }

// Forget empties the record of requests.
func (s *GISServer) Forget() { s.front.Forget() }

// cgiAt runs a CGI program in dir for each request to path or below it.
func cgiAt(t testing.TB, path, program, dir string, env ...string) http.Handler {
	var output Transcript
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("output of %s:\n%s", program, output.String())
		}
	})
	handler := &cgi.Handler{Path: program, Root: path, Dir: dir, Env: env, Stderr: &output, Logger: log.New(io.Discard, "", 0)}
	mux := http.NewServeMux()
	mux.Handle(path, handler)
	mux.Handle(path+"/", handler)
	return mux
}

// writeIslands writes islands.geojson: a world of named islands, each of another outline, so that
// a tile from the wrong place has other pixels.
func writeIslands(t testing.TB, dir string) {
	t.Helper()
	const spacing, corners = 15.0, 7
	islands := geojson.NewFeatureCollection()
	for lat := -67.5; lat < 75; lat += spacing {
		for lon := -172.5; lon < 180; lon += spacing {
			number := len(islands.Features)
			var coast orb.Ring
			for corner := range corners {
				radius := 5 + 2*math.Sin(float64(number*corners+corner*corner))
				sin, cos := math.Sincos(2 * math.Pi * float64(corner) / corners)
				coast = append(coast, orb.Point{lon + radius*cos, lat + radius*sin})
			}
			island := geojson.NewFeature(orb.Polygon{append(coast, coast[0])})
			island.Properties["name"] = fmt.Sprint("Island ", number)
			islands.Append(island)
		}
	}
	text, err := islands.MarshalJSON()
	check(t, err)
	writeText(t, filepath.Join(dir, "islands.geojson"), string(text))
}
