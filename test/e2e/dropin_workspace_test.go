package e2e

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// workspaceSpellings are the URLs of the tile 5/16/11 at the services of the workspace topp, with the layer called as given.
func workspaceSpellings(name string) []string {
	const gwc = "/geoserver/topp/gwc/service/"
	return []string{
		strings.Replace(dropinGetMap(name), "/wms", "/topp/wms", 1),
		strings.Replace(dropinGetMap(name), "/wms", "/topp/gwc/service/wms", 1),
		strings.Replace(dropinGetMap(name), "/wms", "/topp/"+strings.TrimPrefix(name, "topp:")+"/ows", 1),
		strings.Replace(dropinGetTile(name, 5, 16, 11), "/gwc/", "/topp/gwc/", 1),
		gwc + "wmts/rest/" + name + "/plain/EPSG:900913/EPSG:900913:5/11/16?format=image/png",
		gwc + "tms/1.0.0/" + name + "@EPSG:900913@png/5/16/20.png",
	}
}

// expectCachedAsDirect checks that the proxy caches a URL of the origin, and gives what the origin does.
func expectCachedAsDirect(t *testing.T, proxy *rig.Proxy, originURL, path string) {
	t.Helper()
	proxy.Get(path)
	got, direct := dropinExpect(t, proxy, path, "200 HIT"), rig.Get(t, originURL+path)
	if !bytes.Equal(got.Body, direct.Body) {
		t.Errorf("%s gives %q, and directly %q", path, rig.PNGLabel(got.Body), rig.PNGLabel(direct.Body))
	}
}

func TestAWorkspaceAsOriginCachesBothNamesOfALayer(t *testing.T) {
	for origin, spellings := range map[string]int{"/topp": 6, "/topp/wms": 1} {
		for _, guarded := range []string{"mines", "topp:mines"} {
			t.Run(origin+" guarding "+guarded, func(t *testing.T) {
				t.Parallel()
				server := rig.StartGeoServer(t)
				proxy := dropinServe(t, server.Base+origin, "layers: {'"+guarded+"': {auth: {keys: [sesame]}}}")
				for _, prefix := range []string{"", "topp:"} {
					for _, path := range workspaceSpellings(prefix + "roads")[:spellings] {
						expectCachedAsDirect(t, proxy, server.URL, path)
					}
					for _, path := range workspaceSpellings(prefix + "mines")[:spellings] {
						expectCachedAsDirect(t, proxy, server.URL, dropinWith(path, "key=sesame"))
						dropinExpect(t, proxy, path, "401")
					}
				}
				both := strings.Replace(dropinGetMap("topp:roads,topp:mines"), "/wms", "/topp/wms", 1)
				dropinExpect(t, proxy, both, "401")

				purgeLayer(t, proxy, "roads", "--bbox", "1,45,2,46")
				for _, path := range workspaceSpellings("topp:roads")[:spellings] {
					dropinExpect(t, proxy, path, "200 MISS")
				}
				if log := proxy.Log(); strings.Contains(log, "does not list") {
					t.Errorf("the settings were not matched:\n%s", log)
				}
			})
		}
	}
}

func TestAGlobalWMSCachesALayerNamedWithoutItsWorkspace(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	paths := slices.Concat(workspaceSpellings("roads"), workspaceSpellings("topp:roads"), []string{dropinGetMap("roads")})
	for _, path := range paths {
		expectCachedAsDirect(t, proxy, server.URL, path)
	}
	purgeLayer(t, proxy, "topp:roads")
	dropinExpect(t, proxy, dropinGetMap("roads"), "200 MISS")

	// The name could be that of a guarded layer which GeoServer does not list.
	guarded := dropinServe(t, server.Base, "layers: {'hidden:roads': {auth: {keys: [sesame]}}}")
	dropinExpect(t, guarded, dropinGetMap("roads"), "401")
	dropinExpect(t, guarded, dropinGetMap("topp:roads"), "200 MISS")
}
