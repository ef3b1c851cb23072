package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strings"
	"testing"

	"foretile/internal/bypass"
	"foretile/test/rig"
)

// bypassLog returns the access log on stdout, each line as its cache and reason, once it has so many.
func bypassLog(t *testing.T, p *rig.Proxy, lines int) (logged []string) {
	t.Helper()
	rig.Eventually(t, "the access log", func() bool { return strings.Count(p.Stdout(), "}\n") >= lines })
	for line := range strings.Lines(p.Stdout()) {
		var entry struct{ Cache, Reason string }
		if json.Unmarshal([]byte(line), &entry) == nil {
			logged = append(logged, strings.TrimSpace(entry.Cache+" "+entry.Reason))
		}
	}
	return logged
}

func TestBypassHasOneReasonInTheHeaderTheLogAndTheCounters(t *testing.T) {
	server, p := dropinGeoServer(t, "log: {access: stdout}")
	tile := dropinGetTile("topp:roads", 5, 16, 11)
	var answered []string
	counts := map[string]uint64{}
	for _, reason := range bypass.All() {
		counts[string(reason)] = 0
	}
	expect := func(c explainCase, want string) {
		t.Helper()
		answer := dropinSend(t, c.method, p.URL+c.url, "", c.headers...)
		_, reason, isBypass := strings.Cut(answer.Header.Get("Cache-Status"), "fwd=bypass; detail=")
		if got := strings.TrimSpace(answer.Cache() + " " + reason); got != want {
			t.Errorf("%s %s: got %q, want %q", c.method, c.url, got, want)
		}
		answered = append(answered, want)
		if isBypass {
			counts[reason]++
		}
	}
	expect(explainGet(tile), "MISS")
	expect(explainGet(tile), "HIT")
	expect(explainCase{"DELETE", tile, nil}, "BYPASS method")
	expect(explainGet(tile, "Cookie", "JSESSIONID=ann"), "BYPASS credentials")
	expect(explainGet(dropinGetTile("topp:staff", 5, 16, 11)), "BYPASS refused")
	expect(explainGet(dropinGetTile("nobody:home", 5, 16, 11)), "BYPASS unknown-layer")
	expect(explainGet("/geoserver/wfs?request=GetFeature"), "BYPASS not-a-tile")
	expect(explainGet(dropinWMSCaps+"&VERSION=1.1.1"), "MISS")
	expect(explainGet(dropinWMSCaps+"&VERSION=1.1.1"), "HIT")
	expect(explainGet(dropinWMSCaps, "Authorization", "Basic YW5uOnB3"), "BYPASS credentials")
	server.SetFault(rig.HangUp)
	expect(explainGet("/geoserver/wfs?request=GetFeature"), "BYPASS not-a-tile")

	logged := bypassLog(t, p, len(answered))
	slices.Sort(logged)
	if !slices.Equal(logged, slices.Sorted(slices.Values(answered))) {
		t.Errorf("the log has %q for %q", logged, answered)
	}
	if requests := p.Stats().Requests; !maps.Equal(requests.Bypassed, counts) || requests.Total.Bypass != 7 || requests.Total.Hit != 1 {
		t.Errorf("the stats have %v and %+v, want %v", requests.Bypassed, requests.Total, counts)
	}
	scrape := string(rig.Get(t, p.Admin+"/metrics").Body)
	for reason, count := range counts {
		if line := fmt.Sprintf("foretile_bypass_total{reason=%q} %d\n", reason, count); !strings.Contains(scrape, line) {
			t.Errorf("/metrics lacks %s", line)
		}
	}
	if result := rig.Run(t, "replay", rig.TempFile(t, "access.log", p.Stdout())); result.Code != 0 || !strings.Contains(result.Stderr, "Read 2 requests") {
		t.Errorf("replay: %+v", result)
	}
}

func TestBypassBeforeDiscoverySaysSo(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetFault(rig.FailWith(http.StatusInternalServerError))
	p := rig.Serve(t, dropinConfig(server.Base, ""))
	explainAgrees(t, p, explainGet(dropinGetTile("topp:roads", 5, 16, 11)), "bypass undiscovered")
	explainAgrees(t, p, explainGet("/topp:roads/5/16/11.png"), "refused 503")
}

func TestBypassHasItsReasonInInterimAnswersAndAfterThem(t *testing.T) {
	server, p := dropinGeoServer(t, "")
	for name, final := range map[string]rig.Fault{"an answer": rig.FailWith(http.StatusTeapot), "no answer": rig.HangUp} {
		server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
			w.WriteHeader(http.StatusEarlyHints)
			w.WriteHeader(http.StatusEarlyHints)
			final(w, r, healthy)
		})
		var statuses []string
		ctx := httptrace.WithClientTrace(context.Background(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
			statuses = append(statuses, header.Get("Cache-Status"))
			return nil
		}})
		request, _ := http.NewRequestWithContext(ctx, http.MethodPost, p.URL+"/geoserver/wfs", nil)
		response, err := rig.Client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		statuses = append(statuses, response.Header.Values("Cache-Status")...)
		if !slices.Equal(statuses, slices.Repeat([]string{"foretile; fwd=bypass; detail=method"}, 3)) {
			t.Errorf("two interim answers and %s have %q", name, statuses)
		}
	}
}

func TestBypassCountsNoCachedAsset(t *testing.T) {
	_, p := assetsTileServer(t, "")
	for _, path := range []string{assetsIndex, assetsGlyphs} {
		explainAgrees(t, p, explainGet(path), "document MISS")
		explainAgrees(t, p, explainGet(path), "document HIT")
	}
	for _, path := range assetsOfTheMap {
		p.Get(path)
	}
	if shapes := rig.Get(t, p.Admin+"/api/uncached").Body; p.Stats().Requests.Total.Bypass != 0 || string(shapes) != `{"shapes":[]}`+"\n" {
		t.Errorf("a style's assets are counted as bypasses: %s", shapes)
	}
}
