package synthetic

import (
	"crypto/sha256"
	"encoding/base64"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"foretile/internal/wait"
	"foretile/test/rig"
)

var (
	slowdown  = flag.Int("slowdown", 1, "run the real libraries this many `times` slower, for a busy machine")
	overHTTP1 = flag.Bool("http1", false, "serve the real libraries over HTTP/1.1, where the browser opens six connections")
)

var libraryNamed = map[string]library{"leaflet": leaflet, "openlayers": openLayers, "maplibre": mapLibre}

// A realMap is a library in Chromium, at the size of the study's map, and the server of its tiles.
type realMap struct {
	*rig.Map
	mu       sync.Mutex
	arrivals []arrival
	answered map[signedTile]bool // the browser did not cancel the request
}

type arrival struct {
	tile signedTile
	at   time.Time
}

// openRealMap serves tiles over HTTP/2 by default, so that the library limits concurrent loads and the browser does not.
func openRealMap(t testing.TB, name string, latency time.Duration) *realMap {
	m := &realMap{answered: map[signedTile]bool{}}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var asked signedTile
		if _, err := fmt.Sscanf(r.URL.Path, "/%d/%d/%d.png", &asked.z, &asked.x, &asked.y); err != nil {
			http.NotFound(w, r)
			return
		}
		m.mu.Lock()
		m.arrivals = append(m.arrivals, arrival{asked, time.Now()})
		m.mu.Unlock()
		if !wait.For(r.Context(), time.Duration(*slowdown)*latency) {
			return
		}
		m.mu.Lock()
		m.answered[asked] = true
		m.mu.Unlock()
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = w.Write(rig.PNG(r.URL.Path, 0))
	}))
	server.EnableHTTP2 = !*overHTTP1
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // the browser drops its spare connections
	server.StartTLS()
	t.Cleanup(server.Close)
	key := sha256.Sum256(server.Certificate().RawSubjectPublicKeyInfo)
	m.Map = rig.OpenMap(t, rig.MapOptions{
		Library: name, Slowdown: *slowdown, Template: server.URL + "/{z}/{x}/{y}.png",
		Width: studyWidth * tilePixels, Height: studyHeight * tilePixels, Camera: rig.Camera{X: 0.1, Y: 0.4, Zoom: 12},
		Flags: []chromedp.ExecAllocatorOption{chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:]))},
	})
	return m
}

// requests returns all that the server has received.
func (m *realMap) requests() []arrival {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.arrivals)
}

// cached returns the tiles that the browser has been sent.
func (m *realMap) cached() map[signedTile]bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.answered)
}

func (m *realMap) jumpTo(v view) { m.JumpTo(rig.Camera{X: v.x, Y: v.y, Zoom: float64(v.z)}) }

func (m *realMap) settle() camera {
	c := m.Settle()
	return camera{c.X, c.Y, c.Zoom}
}

// modelMap is the model of a realMap, with an empty cache and each edge moved out by margin pixels.
func modelMap(l library, at camera, margin float64) *webMap {
	more := 2 * margin / tilePixels
	return &webMap{&browser{1, studyWidth + more, studyHeight + more, map[signedTile]bool{}}, l, at}
}

func milliseconds(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }
