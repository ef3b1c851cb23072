package e2e

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

// cdnWarm asks until Varnish has each path.
func cdnWarm(t *testing.T, v *rig.Varnish, paths ...string) {
	t.Helper()
	for _, path := range paths {
		rig.Eventually(t, "Varnish to keep "+path, func() bool { return v.Get(path).FromVarnish() })
	}
}

// cdnExpect checks whether Varnish still has each path.
func cdnExpect(t *testing.T, v *rig.Varnish, kept bool, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if got := v.Get(path); got.FromVarnish() != kept || got.Status != http.StatusOK {
			t.Errorf("%s gave %d %v, but Varnish should have kept it: %t", path, got.Status, got.Header, kept)
		}
	}
}

func cdnAwaitDrawing(t *testing.T, v *rig.Varnish, path string, version int) {
	t.Helper()
	rig.Eventually(t, "Varnish to give the new "+path, func() bool {
		return strings.HasSuffix(rig.PNGLabel(v.Get(path).Body), fmt.Sprint(" ", version))
	})
}

// cdnPurge makes a purge, and waits until the CDN has it.
func cdnPurge(t *testing.T, p *rig.Proxy, request string) {
	t.Helper()
	if status, answer := purgeCall[cache.PurgeAnswer](t, p, http.MethodPost, "/api/purge", request); status != http.StatusOK || answer.CDN == nil {
		t.Fatalf("%s gave %d %+v", request, status, answer)
	}
	p.AwaitCDN()
}

func TestVarnishDropsWhatAnyProxyPurgesAndKeepsTheRest(t *testing.T) {
	t.Parallel()
	origin, redis, v := rig.StartOrigin(t), rig.StartRedis(t), rig.NewVarnish(t)
	config := purgeConfig(origin)
	// The second has no fast path, and the third no CDN.
	a, b := rig.Serve(t, config+v.Config(), "--redis", redis.URL), rig.Serve(t, config+v.Config()+"fast_path: false", "--redis", redis.URL)
	aside := rig.Serve(t, config, "--redis", redis.URL)
	v.Start(a, b)
	var near, far []string
	for z := 6; z <= 18; z++ {
		near = append(near, fmt.Sprintf("/streets/%d/%d/%d.png", z, 140829>>(18-z), 85975>>(18-z)))
		far = append(far, fmt.Sprintf("/streets/%d/%d/%d.png", z, 140829>>(18-z)+4, 85975>>(18-z)))
	}
	near = append(near, "/streets/0/0/0.png", "/streets/10/550/335@2x.png", "/streets/WebMercatorQuad/10/550/335.png")
	cdnWarm(t, v, slices.Concat(near, far)...)

	stream, err := rig.Client.Do(&http.Request{URL: cdnMust(url.Parse(v.URL + "/streets/changes")), Header: http.Header{"Accept": {"text/event-stream"}}})
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	version := origin.Redraw()
	purgeNow(t, aside, "--tiles", rig.TempFile(t, "list", "18/140829/85975"))
	for events := bufio.NewScanner(stream.Body); !strings.Contains(events.Text(), "bbox"); {
		if !events.Scan() {
			t.Fatal("the stream ended:", events.Err())
		}
	}
	for _, p := range []*rig.Proxy{a, b} {
		purgeAwaitRules(t, p, 1)
		p.AwaitCDN()
	}
	for _, path := range near {
		if got := rig.PNGLabel(v.Get(path).Body); !strings.HasSuffix(got, fmt.Sprint(" ", version)) {
			t.Errorf("%s is still %q", path, got)
		}
	}
	cdnExpect(t, v, true, far...)

	// Varnish must not keep the stale tile that it gets first.
	version = origin.Redraw()
	purgeNow(t, a, "--bbox", purgeBerlin, "--soft")
	cdnAwaitDrawing(t, v, purgeInside, version)
}

func TestVarnishDropsGroupsOtherGridsAndAssets(t *testing.T) {
	t.Parallel()
	site, v := rig.StartGeoServer(t), rig.NewVarnish(t)
	site.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.Contains(r.URL.RawQuery, "GetLegendGraphic") {
			w.Header().Set("Cache-Control", "max-age=600")
			_, _ = w.Write(rig.PNG("legend", 0))
		} else {
			healthy(w, r)
		}
	})
	p := rig.Serve(t, "prefetch: {model: none}\norigin: "+site.Base+"\n"+v.Config())
	const tms = "/geoserver/gwc/service/tms/1.0.0/"
	rig.Eventually(t, "discovery", func() bool { return p.Get("/atlas/0/0/0.png").Status == http.StatusOK })
	v.Start(p)
	touched := []string{
		"/topp:mines/10/550/335.png", "/atlas/10/550/335.png", tms + "atlas@EPSG:4326@png/10/1100/810.png",
		"/geoserver/wms?SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=topp:roads,topp:mines&SRS=EPSG:3857&WIDTH=256&HEIGHT=256&FORMAT=image/png&BBOX=0,0,20037508.34,20037508.34",
	}
	const legend = "/geoserver/wms?SERVICE=WMS&REQUEST=GetLegendGraphic&VERSION=1.1.1&FORMAT=image/png&LAYER=topp:roads"
	untouched := []string{"/topp:roads/10/550/335.png", "/atlas/10/518/352.png", tms + "atlas@EPSG:4326@png/10/1037/789.png", legend}
	cdnWarm(t, v, slices.Concat(touched, untouched)...)
	cdnPurge(t, p, `{"layer": "topp:mines", "bbox": [`+purgeBerlin+`]}`)
	cdnExpect(t, v, false, touched...)
	cdnExpect(t, v, true, untouched...)
	cdnPurge(t, p, `{"layer": "topp:roads"}`)
	cdnExpect(t, v, false, untouched...)
}

func TestVarnishDropsMapsAndReplacedArchives(t *testing.T) {
	t.Parallel()
	v, archive := rig.NewVarnish(t), filepath.Join(t.TempDir(), "world.pmtiles")
	archivePut(t, archive, 1)
	p := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nlayers: {base: {url: %q, assemble: true}, world: %q}\n%s", assembleOrigin(t, nil).Template(), archive, v.Config()))
	rig.Eventually(t, "the archive", func() bool { return p.Get("/world/1/0/0.png").Status == http.StatusOK })
	v.Start(p)
	berlin := "/wms?" + assembleQuery("base", assembleBox(10, 550*256, 335*256+99, 300, 200), 300, 200)
	lisbon := "/wms?" + assembleQuery("base", assembleBox(10, 486*256, 392*256, 300, 200), 300, 200)
	cdnWarm(t, v, berlin, lisbon, "/world/1/0/0.png")
	cdnPurge(t, p, `{"layer": "base", "bbox": [`+purgeBerlin+`]}`)
	cdnExpect(t, v, false, berlin)
	cdnExpect(t, v, true, lisbon, "/world/1/0/0.png")

	archivePut(t, archive, 2)
	rig.Eventually(t, "the new archive", func() bool { return strings.HasPrefix(rig.PNGLabel(v.Get("/world/1/0/0.png").Body), "2") })
}

// cdnRelay passes purges on to Varnish, so that they can fail while it keeps its tiles.
func cdnRelay(t *testing.T, v *rig.Varnish) (relay *rig.Origin, section string, mend func()) {
	relay = rig.StartOrigin(t)
	forward := httputil.NewSingleHostReverseProxy(cdnMust(url.Parse(v.URL)))
	forward.ErrorLog = log.New(io.Discard, "", 0) // Varnish starts after the proxy
	mend = func() {
		relay.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { forward.ServeHTTP(w, r) })
	}
	mend()
	return relay, strings.Replace(v.Config(), v.URL+"/", relay.URL+"/SECRET?key=SECRET", 1), mend
}

func TestAPurgeReachesACDNThatWasDown(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"running", "--disk", "--redis", "memory"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			origin, v := rig.StartOrigin(t), rig.NewVarnish(t)
			relay, section, mend := cdnRelay(t, v)
			var flags []string
			var positions func() []string
			switch store {
			case "--disk":
				flags = []string{store, t.TempDir()}
				positions = func() (all []string) {
					for _, file := range cdnMust(filepath.Glob(filepath.Join(flags[1], "*", "position-*"))) {
						all = append(all, string(cdnMust(os.ReadFile(file))))
					}
					return all
				}
			case "--redis":
				redis := rig.StartRedis(t, "--appendonly", "yes")
				flags = []string{store, redis.URL}
				positions = func() (all []string) {
					for _, key := range redis.Client.Keys(t.Context(), "*position*").Val() {
						all = append(all, redis.Client.Get(t.Context(), key).Val())
					}
					return all
				}
			}
			p := rig.Serve(t, purgeConfig(origin)+section, flags...)
			v.Start(p)
			if positions != nil {
				rig.Eventually(t, "the position to be saved", func() bool { return strings.Contains(fmt.Sprint(positions()), "streets\x00") })
			}
			cdnWarm(t, v, purgeInside, purgeOutside)

			relay.SetFault(rig.FailWith(http.StatusServiceUnavailable))
			version := origin.Redraw()
			result := purgeVerb(t, p, "purge", "--bbox", purgeBerlin)
			if result.Code != 0 || !strings.Contains(result.Stderr, "The CDN is not purged yet") {
				t.Errorf("the purge gave %+v", result)
			}
			rig.Eventually(t, "a second try", func() bool {
				return strings.Contains(p.Log(), "the CDN answered 503") && p.Stats().CDN.PendingTags > 0 && p.Stats().CDN.Failures > 1
			})
			cdnExpect(t, v, true, purgeInside)
			if store != "running" {
				p.Kill()
				p.Start()
			}
			mend()
			p.AwaitCDN()
			cdnAwaitDrawing(t, v, purgeInside, version)
			cdnExpect(t, v, store != "memory", purgeOutside)
			if said := p.Log() + result.Stdout + result.Stderr + string(rig.Get(t, p.Admin+"/metrics").Body); strings.Contains(said, "SECRET") {
				t.Errorf("the token is in:\n%s", said)
			}
		})
	}
}

// Neither is run here. This shows that the manual's settings send what their API references ask for.
func TestTheManualsSettingsForFastlyAndCloudflare(t *testing.T) {
	t.Parallel()
	manual := string(cdnMust(os.ReadFile(filepath.Join(rig.Root(), "docs", "edits", "cdn.md"))))
	for name, c := range map[string]struct{ header, tags, call string }{
		"Fastly":     {"Surrogate-Key", "streets streets.z0 streets.b0.0.0", "POST /service/x/purge x streets.any streets.z6 streets.z8 "},
		"Cloudflare": {"Cache-Tag", "streets,streets.z0,streets.b0.0.0", `POST /client/v4/zones/x/purge_cache Bearer x  application/json{"tags": ["streets.any","streets.z6","streets.z8"]}`},
	} {
		origin, api := rig.StartOrigin(t), rig.StartOrigin(t)
		var calls rig.Transcript
		api.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
			h := r.Header
			fmt.Fprintf(&calls, "%s %s %s %s %s%s\n", r.Method, r.URL, h.Get("Fastly-Key")+h.Get("Authorization"), h.Get("Surrogate-Key"), h.Get("Content-Type"), cdnMust(io.ReadAll(r.Body)))
			fmt.Fprint(w, `{"success": true}`)
		})
		section := regexp.MustCompile("(?s)## " + name + ".*?\n(cdn:.*?)```").FindStringSubmatch(manual)[1]
		section = regexp.MustCompile(`https://[^/]+`).ReplaceAllString(regexp.MustCompile(`\$\{\w+\}`).ReplaceAllString(section, "x"), api.URL)

		// A reload turns it on.
		p := rig.Serve(t, purgeConfig(origin))
		p.SetConfig(purgeConfig(origin) + section)
		reloadProxy(t, p, "config reloaded")
		p.AwaitCDN()
		if got := p.Get("/streets/0/0/0.png").Header; got.Get(c.header) != c.tags || !strings.Contains(got.Get("Cache-Control"), "s-maxage=604") {
			t.Errorf("%s: a tile has %v", name, got)
		}
		result := purgeVerb(t, p, "purge", "--zoom", "6-9")
		p.AwaitCDN()
		if !strings.HasSuffix(calls.String(), "\n"+c.call+"\n") {
			t.Errorf("%s got\n%swant\n%s", name, calls.String(), c.call)
		}
		if !strings.Contains(result.Stdout, "CDN purged; tags: 3, calls: 1") && !strings.Contains(result.Stderr, "it has not answered") { // on a stalled machine
			t.Errorf("%s: the purge gave %+v", name, result)
		}
	}
}

func cdnMust[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
