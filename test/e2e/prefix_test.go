package e2e

import (
	"fmt"
	"testing"

	"foretile/test/rig"
)

func TestAFrontMayKeepOrRemoveThePathOfPublicURL(t *testing.T) {
	t.Parallel()
	server, files := rig.StartGeoServer(t), rig.StartOrigin(t)
	// All but the first are also paths that the proxy serves.
	for _, prefix := range []string{"/maps/v1", "/geoserver", "/streets"} {
		public := "https://example.org" + prefix
		proxy := rig.Serve(t, originsConfig("city: "+server.Base)+
			fmt.Sprintf("public_url: %s\norigin: %s\nlayers: {streets: %q}", public, server.Base, files.Template()))
		originsAwait(t, proxy, 2)
		tile := dropinGetTile("topp:roads", 5, 16, 11)
		for _, path := range []string{"/streets/3/1/2.png", tile, "/city" + tile, "/topp:mines/3/1/2.png"} {
			dropinExpect(t, proxy, prefix+path, "200 MISS")
			dropinExpect(t, proxy, path, "200 HIT")
		}
		for _, start := range []string{prefix, ""} {
			originsWantIn(t, proxy.Get(start+"/streets.json"), `"`+public+"/streets/{z}/{x}/{y}.png")
			originsWantIn(t, proxy.Get(start+"/geoserver/wms?SERVICE=WMS&REQUEST=GetCapabilities"), `"`+public+"/geoserver/")
			server.Forget()
			proxy.Get(start + "/geoserver/wfs?request=GetFeature")
			if asked := server.Requests(); len(asked) != 1 || asked[0].URL != "/geoserver/wfs?request=GetFeature" {
				t.Errorf("with the prefix %q of %s, the origin was asked for %v", start, public, asked)
			}
		}
		dropinExpect(t, proxy, prefix+"x/streets/3/1/2.png", "404")
		proxy.Stop() // that request has prompted a discovery, which the next round must not count
	}
}
