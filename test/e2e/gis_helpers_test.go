package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

// gisGetMap asks for the tile 4/8/5 of islands.
const gisGetMap = "&SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&LAYERS=islands&STYLES=&CRS=EPSG:3857&FORMAT=image/png" +
	"&WIDTH=256&HEIGHT=256&BBOX=0,5009377.085697312,2504688.542848654,7514065.628545966"

// gisStack is MapServer, MapCache and QGIS Server behind one proxy.
type gisStack struct {
	*rig.Proxy
	servers map[string]*rig.GISServer // by origin name
}

func gisStartStack(t *testing.T) gisStack {
	t.Helper()
	servers := map[string]*rig.GISServer{"ms": rig.StartMapServer(t), "mc": rig.StartMapCache(t), "qs": rig.StartQGISServer(t)}
	// Without metatiles, our own routes have the very pixels of MapServer's tile mode.
	config := "prefetch: {model: none}\nlayers: {ms/islands: {metatile: 1}}\norigins:\n"
	for name, server := range servers {
		config += fmt.Sprintf("  %s: %q\n", name, server.Base)
	}
	proxy := rig.Serve(t, config)
	for _, server := range servers {
		seedAwaitOrigins(t, proxy, server.URL+"/")
	}
	return gisStack{proxy, servers}
}

// base returns the path and query of an origin's URL.
func (s gisStack) base(origin string) string {
	return strings.TrimPrefix(s.servers[origin].Base, s.servers[origin].URL)
}

func (s gisStack) forget() {
	for _, server := range s.servers {
		server.Forget()
	}
}

// gisDrawing matches a request for a tile or a map, in each of the servers' spellings.
var gisDrawing = regexp.MustCompile(`(?i)request=Get(Tile|Map)|mode=tile|/ve\?|/\d+/\d+/\d+\.\w+`)

// gisDrawn returns what a server has been asked to draw since Forget.
func gisDrawn(server *rig.GISServer) (urls []string) {
	for _, request := range server.Requests() {
		if gisDrawing.MatchString(request.URL) {
			urls = append(urls, request.URL)
		}
	}
	return urls
}
