package e2e

import (
	"bytes"
	"fmt"
	"testing"

	"foretile/test/rig"
)

func TestPastedTemplatesWorkAsLayersAndAsNamedOrigins(t *testing.T) {
	t.Parallel()
	origin := describedOrigin(t, nil)
	for template, fetched := range map[string]string{
		"/{TileMatrix}/{TileRow}/{TileCol}":     "/5/11/16",
		"/{level}/{row}/{col}":                  "/5/11/16",
		"/{switch:a,b,c}/{zoom}/{x}/{y}":        "/a/5/16/11",
		"/${z}/${x}/${y}.png":                   "/5/16/11.png",
		`/{z}/{x}/{y}?colormap={"1":[255,0,0]}`: "/5/16/11?colormap=%7B%221%22:%5B255,0,0%5D%7D",
	} {
		proxy := rig.Serve(t, fmt.Sprintf("layers: {streets: '%s'}\norigins: {city: '%[1]s'}", origin.URL+template))
		for _, path := range []string{"/streets/5/16/11", "/city/5/16/11"} {
			if answer := dropinExpect(t, proxy, path, "200 MISS"); !bytes.Contains(answer.Body, []byte(fetched)) {
				t.Errorf("%s of %s gave the tile %.150q", path, template, answer.Body)
			}
		}
	}
}

func TestEmptyParamsMakeOneEntryForATemplate(t *testing.T) {
	t.Parallel()
	proxy := rig.Serve(t, fmt.Sprintf("defaults: {params: [time]}\nlayers: {streets: {url: %q, params: []}}", describedOrigin(t, nil).URL+"/{z}/{x}/{y}.png"))
	dropinExpect(t, proxy, "/streets/3/1/2.png?_=1", "200 MISS")
	shapesExpect(t, proxy, "200 HIT", "/streets/3/1/2.png?time=2", "/tile?L=3&X=1&Y=2&layer=streets&junk=3",
		"/streets/WebMercatorQuad/3/1/2.png?junk=4", "/ogcapi/collections/streets/map/tiles/WebMercatorQuad/3/2/1?junk=5")
}
