package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestDropinAuthGuardsEveryWayToALayer(t *testing.T) {
	server, proxy := dropinGeoServer(t, "layers: {'topp:mines': {auth: {keys: [open-sesame]}}}")
	cached := slices.Concat(dropinOwnSpellings("topp:mines"), dropinSpellings("mines"), dropinOwnSpellings("atlas"), []string{
		dropinGetMap("topp:mines"), dropinGetMap("topp:roads,topp:mines"), dropinGetMap("atlas"), dropinGetTile("atlas", 5, 16, 11),
	})
	passing := []string{
		strings.Replace(dropinGetMap("topp:mines"), "BBOX=0,", "BBOX=7,", 1),
		strings.Replace(dropinGetMap("topp:mines"), "GetMap", "GetFeatureInfo", 1),
		dropinGetMap("topp:roads") + "&SLD_BODY=topp:mines",
		dropinGetMap("topp:roads") + "&layers=topp:mines",
		dropinGetMap("topp:roads") + "&authkey=anyone",
		"/geoserver/gwc/service/tms/1.0.0/topp:mines/5/16/20.png",
		"/geoserver/wfs?request=GetFeature&typeName=topp:mines",
		dropinWMTSCaps,
	}
	for _, path := range slices.Concat(cached, passing) {
		// The key goes first, so that the refusals are of what is by then in the cache.
		for _, answer := range []rig.Answer{proxy.Get(dropinWith(path, "key=open-sesame")), proxy.Get(path, "Authorization", "Bearer open-sesame")} {
			if answer.Status != http.StatusOK || !strings.Contains(answer.Header.Get("Cache-Control"), "private") {
				t.Errorf("%s with the key: %d %v", path, answer.Status, answer.Header)
			}
		}
		if slices.Contains(cached, path) {
			dropinExpect(t, proxy, dropinWith(path, "KEY=open-sesame"), "200 HIT")
		}
		dropinExpect(t, proxy, path, "401")
		dropinExpect(t, proxy, path, "401", "Cookie", "JSESSIONID=ann")
		dropinExpect(t, proxy, dropinWith(path, "key=wrong"), "403")
	}
	if posted := dropinSend(t, "POST", proxy.URL+dropinGetMap("topp:roads"), "LAYERS=topp:mines"); posted.Status != http.StatusUnauthorized {
		t.Errorf("a POST got %d", posted.Status)
	}
	dropinExpect(t, proxy, dropinGetTile("topp:roads", 5, 16, 11), "200 MISS")
	if seen := fmt.Sprint(server.Requests()) + proxy.Log(); strings.Contains(seen, "open-sesame") {
		t.Errorf("the key reached the origin or the log: %s", seen)
	}
	if body := string(proxy.Get(dropinWMTSCaps + "&key=open-sesame").Body); !strings.Contains(body, proxy.URL+"/geoserver/gwc/service/wmts?key=open-sesame&amp;") {
		t.Errorf("the capabilities do not repeat the key: %.700s", body)
	}
}

func TestDropinExternalCheckIsAskedAboutEachLayerShown(t *testing.T) {
	checker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Foretile-Layer") == "topp:mines" && r.URL.Query().Get("key") != "miner" {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	t.Cleanup(checker.Close)
	_, proxy := dropinGeoServer(t, fmt.Sprintf("defaults: {auth: {url: %q}}", checker.URL))
	dropinExpect(t, proxy, dropinGetMap("topp:roads")+"&key=driver", "200 MISS")
	for _, path := range []string{dropinGetMap("topp:roads,topp:mines"), "/atlas/5/16/11.png", "/geoserver/wfs"} {
		if answer := proxy.Get(dropinWith(path, "key=miner")); answer.Status != http.StatusOK {
			t.Errorf("%s: %d", path, answer.Status)
		}
		dropinExpect(t, proxy, dropinWith(path, "key=driver"), "403")
	}
}

func TestDropinGroupsAreNotSharedWhileTheirMembersAreUnknown(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path == "/geoserver/wms" {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		healthy(w, r)
	})
	proxy := rig.Serve(t, dropinConfig(server.Base, "layers: {'topp:mines': {auth: {keys: [open-sesame]}}}"))
	dropinAwaitLog(t, proxy, "a document cannot be read")
	dropinExpect(t, proxy, dropinGetTile("atlas", 5, 16, 11), "401")
}

func TestDropinCredentialsAreNeverShared(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	open, restricted := dropinGetTile("topp:roads", 5, 16, 11), dropinGetTile("topp:staff", 5, 16, 11)
	dropinExpect(t, proxy, open, "200 MISS")
	for _, path := range []string{open, restricted} {
		for _, answer := range []rig.Answer{
			dropinExpect(t, proxy, path+"&AuthKey=ann", "200 BYPASS"),
			dropinExpect(t, proxy, path, "200 BYPASS", "Authorization", "Basic YW5uOnB3"),
			dropinExpect(t, proxy, path, "200 BYPASS", "Cookie", "theme=dark; JSESSIONID=ann"),
		} {
			if label := rig.PNGLabel(answer.Body); !strings.HasSuffix(label, " for ann") {
				t.Errorf("%s gave ann %q", path, label)
			}
		}
	}
	if label := rig.PNGLabel(dropinExpect(t, proxy, open, "200 HIT").Body); strings.Contains(label, "ann") {
		t.Errorf("everyone gets %q", label)
	}
	server.Forget()
	dropinExpect(t, proxy, restricted, "403 BYPASS", "Cookie", "sso=1")
	if asked := server.Drawn(); len(asked) != 2 || asked[0].Header.Get("Cookie") != "" || asked[1].Header.Get("Cookie") != "sso=1" {
		t.Errorf("want a shared fetch and then the client's own, got %v", asked)
	}
	if own := string(dropinExpect(t, proxy, dropinWMTSCaps+"&authkey=ann", "200 BYPASS").Body); !strings.Contains(own, proxy.URL+"/geoserver/gwc/service/wmts?authkey=ann") {
		t.Errorf("ann's capabilities: %.700s", own)
	}
	if shared := string(proxy.Get(dropinWMTSCaps).Body); strings.Contains(shared, "authkey") {
		t.Errorf("everyone's capabilities: %.700s", shared)
	}
}

func TestDropinTheOperatorsSecretsStayOnSharedFetches(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	proxy := dropinServe(t, server.Base+"?authkey=SECRET-1", "defaults: {headers: {X-Api-Key: SECRET-2}}")
	server.Forget()
	dropinExpect(t, proxy, dropinSpellings("staff")[3], "200 MISS")
	shown := string(dropinExpect(t, proxy, dropinWMTSCaps, "200 MISS").Body)
	for _, request := range server.Requests() {
		if !strings.Contains(request.URL, "SECRET-1") || request.Header.Get("X-Api-Key") != "SECRET-2" {
			t.Errorf("a shared fetch lacks the credentials: %v", request)
		}
	}
	server.Forget()
	for _, path := range []string{"/geoserver/wfs?request=GetFeature", "/geoserver/rest/users?request=GetCapabilities", "/geoserver/web/"} {
		shown += string(proxy.Get(path).Body)
	}
	check := rig.Run(t, "check", server.Base+"/wms?request=GetCapabilities&authkey=SECRET-1")
	if all := shown + fmt.Sprint(server.Requests()[:4], check) + proxy.Log(); strings.Contains(all, "SECRET") {
		at := strings.Index(all, "SECRET")
		t.Errorf("a secret got out: %.200s", all[max(at-150, 0):])
	}
}
