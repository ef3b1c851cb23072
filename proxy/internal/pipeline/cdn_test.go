package pipeline

import (
	"image"
	"image/png"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"foretile/cache"
	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
	"foretile/tile/area"
)

const (
	cdnSection = "cdn: {tag_header: xkey, ttl: 7d}\n"
	cdnConfig  = `
prefetch: {model: none}
layers:
  plain: {url: "ORIGIN/plain/{z}/{x}/{y}.png", assemble: true}
  hourly: {url: "ORIGIN/plain/{z}/{x}/{y}.png", ttl: 1h}
  yearly: {url: "ORIGIN/plain/{z}/{x}/{y}.png", ttl: 365d}
  guarded: {url: "ORIGIN/plain/{z}/{x}/{y}.png", auth: {keys: k}, assemble: true}
  degrees: {url: "ORIGIN/plain/{z}/{x}/{y}.png", grid: WorldCRS84Quad}
  utm: {url: "ORIGIN/plain/{z}/{x}/{y}.png", grid: {crs: "EPSG:25832", bbox: [2e5, 52e5, 12e5, 62e5], levels: 9}}
  said: {url: "ORIGIN/{z}/{x}/{y}.png", params: [cache-control, age, status]}
`
	cdnMap = "/wms?SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&STYLES=&CRS=EPSG:3857&FORMAT=image/png&WIDTH=100&HEIGHT=100&BBOX=1000,1000,9000,9000&LAYERS="
)

// cdnOrigin gives whole pictures, with the headers or status that the query names. before may be nil.
func cdnOrigin(t testing.TB, before func()) (settings string) {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		if before != nil {
			before()
		}
		for name, values := range r.URL.Query() {
			w.Header().Set(name, values[0])
		}
		if r.URL.Query().Has("status") {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		w.Header().Set("Content-Type", "image/png")
		_ = png.Encode(w, image.NewGray(image.Rect(0, 0, 256, 256)))
	})
	return strings.ReplaceAll(cdnConfig, "ORIGIN", origin.URL)
}

func TestWhatACDNMayKeep(t *testing.T) {
	settings := cdnOrigin(t, nil)
	p, without := openPipeline(t, settings+cdnSection), openPipeline(t, settings)
	// The lifetimes allow for a slow machine.
	for target, want := range map[string]string{
		"/plain/1/0/0.png":                                          `public, max-age=\d+, s-maxage=6048\d\d; plain plain.z0 plain.b0.0.0`,
		"/yearly/1/0/0.png":                                         `public, max-age=\d+, s-maxage=6048\d\d; yearly .*`,
		"/hourly/1/0/0.png":                                         `public, max-age=\d+, s-maxage=3[56]\d\d; hourly .*`,
		"/plain/1/0/0.png?foretile_version=0":                       `public, max-age=\d+, s-maxage=86[34]\d\d; plain .*`,
		"/plain/WebMercatorQuad/1/0/0.png":                          `public, max-age=\d+, s-maxage=6048\d\d; plain .*`,
		"/ogcapi/collections/plain/map/tiles/WebMercatorQuad/1/0/0": `public, max-age=\d+, s-maxage=6048\d\d; plain .*`,
		"/degrees/1/0/0.png":                                        `public, max-age=\d+, s-maxage=6048\d\d; degrees degrees.z0 degrees.other degrees.b0.0.0`,
		"/said/1/0/0.png?status=404":                                `public, max-age=\d+, s-maxage=\d{1,3}; said .*`,
		"/said/1/0/0.png?cache-control=max-age=5000&age=4000":       `public, max-age=\d+, s-maxage=(49\d\d|5000); said .*`,
		"/said/1/0/0.png?cache-control=max-age=10,s-maxage=900":     `public, max-age=10, s-maxage=(8\d\d|900); said .*`,
		"/said/1/0/0.png?cache-control=no-cache":                    `public, max-age=0[^s]*; said .*`,
		"/said/1/0/0.png?cache-control=private":                     `private, no-store; `,
		"/said/1/0/0.png?cache-control=no-store":                    `private, no-store; `,
		"/guarded/1/0/0.png?key=k":                                  `private, max-age=\d+; `,
		cdnMap + "plain":                                            `public, max-age=\d+, s-maxage=86[34]\d\d; plain plain.z\d+ plain.other .*\d`,
		cdnMap + "plain,guarded&key=k":                              `private, max-age=\d+; `,
	} {
		first := p.get(target)
		for _, got := range []http.Header{first.Header(), p.get(target).Header(), p.get(target, "If-None-Match", first.Header().Get("Etag")).Header()} {
			if text := got.Get("Cache-Control") + "; " + got.Get("Xkey"); !regexp.MustCompile("^" + want + "$").MatchString(text) {
				t.Errorf("%s gave %d %q, want %s", target, first.Code, text, want)
			}
		}
		if got := without.get(target).Header(); got.Get("Xkey") != "" || strings.Contains(got.Get("Cache-Control"), "s-maxage") {
			t.Errorf("with no CDN, %s has %v", target, got)
		}
	}

	must(p.cache.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: "plain"}, Soft: true}, nil))
	for _, target := range []string{"/plain/1/0/0.png", cdnMap + "plain"} {
		if got := p.get(target).Header(); got.Get("X-Cache") != "STALE" || got.Get("Cache-Control") != "public, max-age=0" {
			t.Errorf("after a soft purge, %s has %v", target, got)
		}
	}
}

func TestACDNMayNotKeepWhatWasPurgedWhileItWasMade(t *testing.T) {
	for _, target := range []string{"/plain/1/0/0.png", cdnMap + "plain"} {
		for _, soft := range []bool{false, true} {
			var p atomic.Pointer[Pipeline]
			var once sync.Once
			p.Store(openPipeline(t, cdnSection+cdnOrigin(t, func() {
				once.Do(func() {
					must(p.Load().cache.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: "plain"}, Soft: soft}, nil))
				})
			})))
			if got := p.Load().get(target); got.Code != http.StatusOK || got.Header().Get("Cache-Control") != "private, no-cache" {
				t.Errorf("%s gave %d %v", target, got.Code, got.Header())
			}
		}
	}
}

func TestTagsDoNotAllocate(t *testing.T) {
	if rig.Race() {
		return // the race detector empties pools at random
	}
	settings := cdnOrigin(t, nil) + "origin: " + rig.StartGeoServer(t).Base + "\n"
	p := openPipeline(t, settings+cdnSection)
	several := strings.Replace(groupTile, "atlas", "topp:roads,ch.example.parks", 1)
	for target, layers := range map[string]int{"/plain/18/5/5.png": 1, "/degrees/12/99/999.png": 1, "/utm/8/99/99.png": 1, siteTile: 1, groupTile: 1, several: 2} {
		if tags := p.get(target).Header().Get("Xkey"); len(regexp.MustCompile(`\.z\d`).FindAllString(tags, -1)) != layers {
			t.Errorf("%s has the tags %q", target, tags)
		}
		request, answer := browserRequest(target), &fastpath.Answer{}
		allocations := testing.AllocsPerRun(100, func() {
			if answer.Header = answer.Header[:0]; !p.Respond(request, answer) || answer.Later != nil {
				t.Fatalf("%s is not a hit", target)
			}
		})
		if allocations != 0 {
			t.Errorf("%s allocates %v times", target, allocations)
		}
	}
}

func BenchmarkRespondBehindACDN(b *testing.B) {
	settings := cdnOrigin(b, nil)
	for _, c := range [][3]string{{"none", "", "/plain/18/5/5.png"}, {"mercator", cdnSection, "/plain/18/5/5.png"}, {"utm", cdnSection, "/utm/8/99/99.png"}} {
		b.Run(c[0], func(b *testing.B) {
			p := openPipeline(b, settings+c[1])
			p.get(c[2])
			request, answer := browserRequest(c[2]), &fastpath.Answer{}
			for b.Loop() {
				answer.Header = answer.Header[:0]
				p.Respond(request, answer)
				request.SameFields = true
			}
		})
	}
}
