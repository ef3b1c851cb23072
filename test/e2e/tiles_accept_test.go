package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	"foretile/test/rig"
)

const (
	typeMVT, typeMLT = "application/x-protobuf", "application/vnd.maplibre-tile"

	chromeImages  = "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8"
	firefoxImages = "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5"
	safariImages  = "image/webp,image/avif,image/jxl,image/heic,image/heic-sequence,video/*;q=0.8,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5"
)

// chooseType returns the offer with the highest weight. A named type beats a wildcard, and the first offer wins a tie.
func chooseType(accept string, offers []string) (best string) {
	weights := map[string]float64{}
	for member := range strings.SplitSeq(cmp.Or(accept, "*/*"), ",") {
		name, weight, _ := strings.Cut(strings.ReplaceAll(member, " ", ""), ";q=")
		weights[name], _ = strconv.ParseFloat(cmp.Or(weight, "1"), 64)
	}
	highest := 0.0
	for _, offer := range offers {
		weight, named := weights[offer]
		if !named {
			weight = weights["*/*"] * 0.999
		}
		if weight > highest {
			best, highest = offer, weight
		}
	}
	return best
}

// startNegotiator runs an origin with one layer, at /map/z/x/y, whose tiles come in the types on offer.
func startNegotiator(t *testing.T, vary string, offers ...string) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		switch {
		case r.URL.Path == "/map.json":
			fmt.Fprintf(w, `{"tilejson":"3.0.0","tiles":["%s/map/{z}/{x}/{y}"]}`, origin.URL)
			return
		case !strings.HasPrefix(r.URL.Path, "/map/"):
			http.NotFound(w, r)
			return
		}
		chosen, png := chooseType(r.Header.Get("Accept"), offers), origin.Body(r.URL.Path)
		label := rig.PNGLabel(png)
		w.Header().Set("Vary", vary)
		w.Header().Set("Content-Type", chosen)
		switch chosen {
		case "":
			http.Error(w, "no such format", http.StatusNotAcceptable)
		case typeMVT:
			_, _ = w.Write(upgradeVector(label))
		case typeMLT:
			fmt.Fprintf(w, "%c\x01%s", len(label)+1, label)
		case "image/webp":
			fmt.Fprintf(w, "RIFF%c\x00\x00\x00WEBP%s", len(label)+4, label)
		default:
			_, _ = w.Write(png)
		}
	})
	return origin
}

// expectAsDirect checks that the proxy gives what the origin does, and returns the proxy's answer.
func expectAsDirect(t *testing.T, proxy *rig.Proxy, origin *rig.Origin, path, accept string) rig.Answer {
	t.Helper()
	got, err := rig.Fetch(proxy.URL+path, "Accept", accept)
	want, _ := rig.Fetch(origin.URL+path, "Accept", accept)
	if err != nil || got.Status != want.Status || got.Header.Get("Content-Type") != want.Header.Get("Content-Type") || !bytes.Equal(got.Body, want.Body) {
		t.Errorf("Accept %q gave %d %s %.40q (%v), want %d %.40q", accept, got.Status, got.Header.Get("Content-Type"), got.Body, err, want.Status, want.Body)
	}
	return got
}

func TestEachClientGetsTheFormatThatItAccepts(t *testing.T) {
	t.Parallel()
	accepts := []string{typeMLT, "", "*/*", typeMVT, typeMLT + ", " + typeMVT + ";q=0.5", typeMLT + ";q=0.5, " + typeMVT, typeMVT + ";q=0, */*", chromeImages}
	// The second is what Martin says, which negotiates all the same.
	for _, vary := range []string{"Accept-Encoding, accept", "Origin, Access-Control-Request-Method, Access-Control-Request-Headers"} {
		for _, settings := range []string{"fast_path: true", "fast_path: false"} {
			origin := startNegotiator(t, vary, typeMVT, typeMLT)
			proxy := dropinServe(t, origin.URL+"/map.json", settings)
			var crowd sync.WaitGroup // the first requests, before the origin is known to vary
			for i := range 4 * len(accepts) {
				crowd.Go(func() { expectAsDirect(t, proxy, origin, "/map/5/16/11", accepts[i%len(accepts)]) })
			}
			crowd.Wait()
			for _, accept := range accepts {
				answer := expectAsDirect(t, proxy, origin, "/map/5/16/11", accept)
				expectHeader(t, answer, "X-Cache", "HIT")
				expectHeader(t, answer, "Vary", "Accept")
			}
			expectHeader(t, expectAsDirect(t, proxy, origin, "/map/5/16/11", "image/png"), "X-Cache", "BYPASS") // 406

			origin.Redraw()
			if result := rig.Run(t, "purge", "--admin", proxy.Admin, "--layer", "map"); result.Code != 0 {
				t.Fatalf("purge: %+v", result)
			}
			for _, accept := range accepts {
				expectAsDirect(t, proxy, origin, "/map/5/16/11", accept)
			}
		}
	}
}

func TestBrowsersShareNegotiatedTilesThroughAFloodOfAcceptValues(t *testing.T) {
	t.Parallel()
	origin := startNegotiator(t, "Accept", "image/png", "image/webp")
	proxy := dropinServe(t, origin.URL+"/map.json", "")
	for i := range 200 {
		expectAsDirect(t, proxy, origin, "/map/5/16/11", fmt.Sprintf("image/webp;q=0.%03d, image/png;q=0.1", i+1))
	}
	if tiles := proxy.Tier("memory").Tiles; tiles > 9 {
		t.Errorf("one tile has %d entries", tiles)
	}
	expectAnswer(t, proxy, "/map/5/16/11", 200, "MISS", "Accept", chromeImages)
	for _, accept := range []string{firefoxImages, safariImages, "image/avif,image/webp,*/*"} {
		expectHeader(t, expectAnswer(t, proxy, "/map/5/16/11", 200, "HIT", "Accept", accept), "Content-Type", "image/webp")
	}
	expectHeader(t, expectAnswer(t, proxy, "/map/5/16/11", 200, "HIT", "Accept", "*/*"), "Content-Type", "image/png")
}

func TestNegotiatedTilesAreFoundAfterARestartAndByOtherProxies(t *testing.T) {
	t.Parallel()
	origin := startNegotiator(t, "Accept", typeMVT, typeMLT)
	shared := []string{"--redis", rig.StartRedis(t).URL}
	const settings = "cache: {redis: {" + redisPatient + "}}"
	proxy := dropinServe(t, origin.URL+"/map.json", settings, append(shared, "--disk", t.TempDir())...)
	// Only the first is also fetched for */*.
	paths := []string{"/map/5/16/11", "/map/5/16/12"}
	for _, path := range paths {
		expectAnswer(t, proxy, path, 200, "MISS", "Accept", typeMLT)
	}
	expectHit := func(proxy *rig.Proxy, path string) {
		origin.Forget()
		expectHeader(t, expectAnswer(t, proxy, path, 200, "HIT", "Accept", typeMLT), "Content-Type", typeMLT)
		for _, request := range origin.Requests() {
			if request.URL == path {
				t.Errorf("%s was fetched again", path)
			}
		}
	}
	for _, path := range paths {
		proxy.Stop()
		expectHit(dropinServe(t, origin.URL+"/map.json", settings, shared...), path)
		proxy.Start()
		expectHit(proxy, path)
	}
}

func TestAnOriginThatDoesNotVaryByAcceptHasOneEntry(t *testing.T) {
	t.Parallel()
	origin := startNegotiator(t, "Accept-Encoding, Accept-Language, Cookie, User-Agent", typeMVT)
	proxy := dropinServe(t, origin.URL+"/map.json", "")
	expectAnswer(t, proxy, "/map/5/16/11", 200, "MISS", "Accept", typeMLT, "Accept-Language", "de")
	for _, accept := range []string{"", chromeImages, "text/html"} {
		expectHeader(t, expectAnswer(t, proxy, "/map/5/16/11", 200, "HIT", "Accept", accept), "Vary", "")
	}
	for _, request := range origin.Requests() {
		if request.URL == "/map/5/16/11" && (request.Header.Get("Accept") != "*/*" || request.Header.Get("Accept-Language") != "") {
			t.Errorf("the shared fetch carried %v", request.Header)
		}
	}
}

func TestNegotiationSurvivesARedirectAndABare304(t *testing.T) {
	t.Parallel()
	origin, files := rig.StartOrigin(t), rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch chosen := chooseType(r.Header.Get("Accept"), []string{"image/png", "image/webp"}); {
		case r.URL.Path == "/map.json":
			fmt.Fprintf(w, `{"tilejson":"3.0.0","tiles":["%s/map/{z}/{x}/{y}"]}`, origin.URL)
		case r.URL.Path == "/map/1/0/0":
			w.Header().Set("Vary", "Accept")
			http.Redirect(w, r, files.URL+"/"+chosen, http.StatusFound)
		case r.Header.Get("If-None-Match") != "":
			w.WriteHeader(http.StatusNotModified)
		default:
			withHeaders("Vary", "Accept", "Etag", `"v0"`)(w, r, healthy)
		}
	})
	proxy := dropinServe(t, origin.URL+"/map.json", "defaults: {ttl: 0}")
	if label := rig.PNGLabel(proxy.Get("/map/1/0/0", "Accept", "image/webp").Body); label != "/image/webp 0" {
		t.Errorf("the redirect led to %q", label)
	}
	proxy = dropinServe(t, origin.URL+"/map.json", "defaults: {ttl: 0}", "--disk", t.TempDir())
	expectAnswer(t, proxy, "/map/1/0/1", 200, "MISS")
	proxy.Stop()
	proxy.Start()
	answer := expectAnswer(t, proxy, "/map/1/0/1", 200, "MISS")
	expectHeader(t, answer, "Cache-Status", ".*fwd-status=304.*")
	expectHeader(t, answer, "Vary", "Accept")
}
