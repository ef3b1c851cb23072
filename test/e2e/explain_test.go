package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/internal/explain"
	"foretile/test/rig"
)

func TestExplainAgreesWithTheRealAnswer(t *testing.T) {
	t.Parallel()
	server, origin := rig.StartGeoServer(t), rig.StartOrigin(t)
	p := dropinServe(t, server.Base, fmt.Sprintf(`
origins: {city: %q}
layers:
  streets: {url: %q, zoom: 0-9}
  locked: {url: %[2]q, auth: {keys: [layer-secret]}}`, server.Base, origin.Template()))
	rig.Eventually(t, "both origins' layers", func() bool { return strings.Count(p.Log(), "layers discovered") >= 2 })
	tile, getMap := dropinGetTile("topp:roads", 5, 16, 11), dropinGetMap("topp:roads")
	for _, c := range []struct {
		explainCase
		want string
	}{
		{explainGet(tile), "tile MISS"},
		{explainGet(tile), "tile HIT"},
		{explainGet("/topp:roads/5/16/11.png"), "tile HIT"},
		{explainGet(tile, "Cookie", "theme=dark"), "tile HIT"},
		{explainCase{"HEAD", tile, nil}, "tile HIT"},
		{explainGet("/city" + tile), "tile MISS"},
		{explainGet("/city/topp:roads/5/16/11.png"), "tile HIT"},
		{explainGet(getMap), "tile MISS"},
		{explainGet(getMap + "&CQL_FILTER=a"), "tile MISS"},
		{explainGet("/streets/3/2/1.png"), "tile MISS"},
		{explainGet("/tile?layer=streets&L=3&X=2&Y=1"), "tile HIT"},
		{explainGet("/locked/3/2/1.png?key=layer-secret"), "tile MISS"},
		{explainGet("/locked/3/2/1.png", "Authorization", "Bearer layer-secret"), "tile HIT"},

		{explainCase{"POST", tile, nil}, "bypass method"},
		{explainGet(tile, "Authorization", "Basic YW5uOnB3"), "bypass credentials"},
		{explainGet("/city"+tile, "Cookie", "JSESSIONID=ann"), "bypass credentials"},
		{explainGet(tile + "&authkey=ann"), "bypass credentials"},
		{explainGet("/geoserver/wfs?request=GetFeature"), "bypass not-a-tile"},
		{explainGet(dropinGetTile("nobody:home", 5, 16, 11)), "bypass unknown-layer"},
		{explainGet(strings.Replace(getMap, dropinBox, "1,2,3000,4000", 1)), "bypass off-grid"},
		{explainGet(getMap + "&SLD_BODY=a"), "bypass sld"},
		{explainGet(getMap + "&FORMAT=image/jpeg"), "bypass ambiguous-query"},
		{explainGet(dropinGetTile("topp:roads", 5, 99, 11)), "bypass bad-address"},
		{explainGet(dropinGetTile("topp:states", 5, 16, 11)), "tile MISS"},

		{explainGet("/locked/3/2/1.png"), "refused 401"},
		{explainGet("/locked/3/2/1.png?key=wrong"), "refused 403"},
		{explainGet("/streets/10/2/1.png"), "refused 404"},
		{explainGet("/streets/3/2/y.png"), "refused 400"},
		{explainGet("/nothing/3/2/1.png"), "refused 404"},
		{explainGet("/tile?SERVICE=WMTS&REQUEST=GetTile"), "refused 400"},
		{explainGet("/geoserver/%2e%2e/manager"), "refused 404"},
		{explainCase{"POST", "/streets/3/2/1.png", nil}, "refused 405"},
		{explainGet("/streets/3/2/1.png?" + strings.Repeat("a", 9000)), "refused 414"},

		{explainGet(dropinWMSCaps + "&VERSION=1.1.1"), "document MISS"},
		{explainGet(dropinWMSCaps + "&VERSION=1.1.1"), "document HIT"},
		{explainGet(dropinWMSCaps, "Cookie", "JSESSIONID=ann"), "bypass credentials"},
		{explainGet("/geoserver/wfs?SERVICE=WFS&REQUEST=GetCapabilities"), "bypass not-a-tile"},

		{explainGet("/streets.json"), "own"},
		{explainGet("/ogcapi/collections"), "own"},
		{explainGet("/ogcapi/collections/nothing"), "refused 404"},
		{explainGet("/city/WMTSCapabilities.xml"), "own"},
		{explainCase{"OPTIONS", tile, []string{"Access-Control-Request-Method", "GET"}}, "own"},
	} {
		said := explainAgrees(t, p, c.explainCase, c.want)
		if said.Kind == explain.Refused && (said.Cause == "" || strings.HasPrefix(said.Cause, "<") || strings.HasPrefix(said.Cause, "{")) {
			t.Errorf("%s is refused because %q", c.url, said.Cause)
		}
	}

	said := explainAsk(t, p, explainGet(p.URL+"/city"+getMap+"&CQL_FILTER=a&_=1714555800#map"))
	if got := fmt.Sprint(said.Origin, " ", said.Layer, " ", *said.Tile, " ", said.VariantParams); got != "city city/topp:roads {5 16 11} [CQL_FILTER _]" {
		t.Errorf("got %s", got)
	}
	// Only a fetch can show that the origin refuses a layer.
	p.Get(dropinGetTile("topp:staff", 5, 16, 11))
	explainAgrees(t, p, explainGet(dropinGetTile("topp:staff", 5, 16, 11)), "bypass refused")
}

func TestExplainNamesEachTierAndChangesNothing(t *testing.T) {
	t.Parallel()
	origin, service, redis := rig.StartOrigin(t), rig.StartOrigin(t), rig.StartRedis(t)
	config := fmt.Sprintf(`
prefetch: {model: none}
cache: {redis: {%s}}
layers:
  streets: {url: %q, ttl: 1h}
  asked: {url: %[2]q, auth: {url: %q}}`, redisPatient, origin.Template(), service.URL)
	first := rig.Serve(t, config, "--redis", redis.URL, "--disk", t.TempDir())
	tile := explainGet("/streets/3/2/1.png")
	explainAgrees(t, first, tile, "tile MISS")
	rig.Eventually(t, "every tier to hold the tile", func() bool {
		return slices.Equal(explainAsk(t, first, tile).Tiers, []string{"memory", "disk", "redis"})
	})
	if f := explainAsk(t, first, tile).Freshness; f.State != "fresh" || f.Age+f.TTL < 3598 || f.Age+f.TTL > 3600 {
		t.Errorf("the freshness is %+v", f)
	}
	if hits := first.Tier("disk").Hits + first.Tier("memory").Hits; hits != 0 {
		t.Errorf("explaining counted %d hits", hits)
	}

	second := rig.Serve(t, config, "--redis", redis.URL)
	before := second.Stats()
	rig.Eventually(t, "the other proxy to find it in Redis", func() bool { return explainAsk(t, second, tile).Cache == "HIT" })
	if said := explainAsk(t, second, explainGet("/asked/3/2/1.png")); !strings.Contains(said.Auth, "auth.url") || said.Cache != "MISS" {
		t.Errorf("got %+v", said)
	}
	after := second.Stats()
	before.Requests.Connections, after.Requests.Connections = 0, 0
	node := second.Tier("redis")
	if !reflect.DeepEqual(before.Requests, after.Requests) || second.Tier("memory").Tiles != 0 || node.Hits+node.RoundTrips != 0 {
		t.Errorf("explaining changed the stats from %+v to %+v", before, after)
	}
	explainAgrees(t, second, tile, "tile HIT")

	purge := func(flags ...string) {
		if result := rig.Run(t, append([]string{"purge", "--admin", first.Admin, "--layer", "streets"}, flags...)...); result.Code != 0 {
			t.Fatalf("%+v", result)
		}
	}
	purge("--soft")
	if said := explainAsk(t, first, tile); said.Cache != "STALE" || said.Freshness.State != "stale" {
		t.Errorf("after a soft purge: %+v", said)
	}
	purge()
	if said := explainAsk(t, first, tile); len(said.Tiers) != 0 || said.Freshness.State != "purged" {
		t.Errorf("after a purge: %+v", said)
	}
	if origin.Count() != 1 || service.Count() != 0 {
		t.Errorf("the origin was asked %d times, and auth.url %d times", origin.Count(), service.Count())
	}
	explainAgrees(t, first, tile, "tile MISS")
}

func TestExplainFollowsAcceptAndTakesUpNoRoom(t *testing.T) {
	server, p := dropinGeoServer(t, "")
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		w.Header().Set("Vary", "Accept")
		healthy(w, r)
	})
	accepting := func(n int) explainCase {
		return explainGet(dropinGetTile("topp:roads", 5, 16, 11), "Accept", fmt.Sprintf("image/x-%d, image/png", n))
	}
	explainAgrees(t, p, accepting(0), "tile MISS")
	explainAgrees(t, p, accepting(0), "tile HIT")
	for n := range 20 {
		explainAsk(t, p, accepting(100+n))
	}
	for n := 1; n < 8; n++ {
		explainAgrees(t, p, accepting(n), "tile MISS")
	}
	explainAgrees(t, p, accepting(8), "bypass accept")
}

func TestExplainCommand(t *testing.T) {
	t.Parallel()
	server, origin := rig.StartGeoServer(t), rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		w.Header().Set("Cache-Control", "no-store")
		healthy(w, r)
	})
	began := time.Now()
	p := dropinServe(t, server.Base+"?api_key=operator-secret", fmt.Sprintf(`
admin: {token: admin-secret}
log: {level: debug, access: stdout}
layers: {live: %q}`, origin.Template()+"?token=operator-secret"))
	tile := dropinGetTile("topp:roads", 5, 16, 11)
	p.Get(tile)
	p.Get("/live/3/2/1.png")
	origin.SetFault(rig.XMLError)
	p.Get("/live/3/2/2.png")
	server.Forget()

	expect := func(code int, args []string, wanted ...string) string {
		t.Helper()
		result := rig.Run(t, append([]string{"FORETILE_ADMIN_TOKEN=admin-secret", "explain", "--admin", p.Admin}, args...)...)
		output := result.Stdout + result.Stderr
		if result.Code != code || strings.Contains(output, "-secret") || slices.ContainsFunc(wanted, func(text string) bool { return !strings.Contains(output, text) }) {
			t.Errorf("explain %q gave %d and this, and should give %d, %q and no secret:\n%s", args, result.Code, code, wanted, output)
		}
		return result.Stdout
	}
	expect(0, []string{p.URL + tile}, "HIT", "topp:roads", "5/16/11", "memory   fresh for another")
	expect(0, []string{p.Address() + tile, "-H", "Accept: */*", "-H", "Cookie: a=b; JSESSIONID=client-secret"}, "BYPASS", "credentials", "JSESSIONID")
	expect(0, []string{tile + "&authkey=client-secret"}, "BYPASS", "authkey")
	expect(0, []string{"http://ann:client-secret@" + p.Address() + tile}, "BYPASS", "Authorization")
	expect(0, []string{"-X", "post", tile}, "method")
	expect(0, []string{"/live/3/2/1.png"}, "MISS", "no-store", "ignore_no_store")
	expect(0, []string{"/live/3/2/2.png"}, "MISS", "not-a-tile", "no database")
	expect(0, []string{"/live/{z}/{x}/{y}.png"}, "refused", "template")
	expect(0, []string{server.URL + tile}, "HIT", "use "+p.URL+" in place of "+server.URL)
	expect(0, []string{origin.URL + "/3/2/1.png?token=operator-secret"}, p.URL+"/live/{z}/{x}/{y}")
	expect(0, []string{dropinGetTile("topp:new", 5, 16, 11)}, "unknown-layer")
	expect(2, []string{"streets/0/0/0.png?key=client-secret"}, "must start with")
	expect(2, []string{"/a%zz?key=client-secret"}, "escape")
	expect(2, []string{tile, "-H", "Bearer client-secret"}, "header 1", "Name: value")
	expect(2, nil, "1 arg")

	var answer explain.Answer
	if err := json.Unmarshal([]byte(expect(0, []string{"--json", tile})), &answer); err != nil || explainVerdict(answer) != "tile HIT" {
		t.Errorf("--json gave %+v, %v", answer, err)
	}
	if result := rig.Run(t, "explain", "--admin", p.Admin, tile); result.Code != 1 || !strings.Contains(result.Stderr, "FORETILE_ADMIN_TOKEN") {
		t.Errorf("with no token: %+v", result)
	}
	p.Stop()
	beforeNextDiscovery := time.Since(began) < time.Minute
	if beforeNextDiscovery && server.Count() != 0 || strings.Count(p.Stdout(), `"method"`) != 3 || strings.Contains(p.Log()+p.Stdout(), "-secret") {
		t.Errorf("explaining asked the origin for %v, or was logged:\n%s", server.Requests(), p.Stdout())
	}
}
