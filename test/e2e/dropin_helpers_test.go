package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

// The box of the tile 5/16/11.
const dropinBox = "0,5009377.085697312,1252344.2714243277,6261721.357121639"

const (
	dropinWMTSCaps = "/geoserver/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetCapabilities"
	dropinWMSCaps  = "/geoserver/wms?SERVICE=WMS&REQUEST=GetCapabilities"
)

// dropinConfig turns prefetch off, so that tests can count fetches.
func dropinConfig(origin, more string) string {
	return fmt.Sprintf("origin: %q\nprefetch: {model: none}\n%s", origin, more)
}

// dropinServe returns once the proxy has discovered the origin.
func dropinServe(t *testing.T, origin, more string, flags ...string) *rig.Proxy {
	t.Helper()
	proxy := rig.Serve(t, dropinConfig(origin, more), flags...)
	dropinAwaitLog(t, proxy, "layers discovered")
	return proxy
}

func dropinAwaitLog(t *testing.T, proxy *rig.Proxy, text string) {
	t.Helper()
	rig.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(proxy.Log(), text) })
}

func dropinGeoServer(t *testing.T, more string, flags ...string) (*rig.GeoServer, *rig.Proxy) {
	t.Helper()
	t.Parallel()
	server := rig.StartGeoServer(t)
	proxy := dropinServe(t, server.Base, more, flags...)
	server.Forget()
	return server, proxy
}

func dropinGetTile(layer string, z, x, y int) string {
	return fmt.Sprintf("/geoserver/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=%s&STYLE=&FORMAT=image/png"+
		"&TILEMATRIXSET=EPSG:900913&TILEMATRIX=EPSG:900913:%d&TILEROW=%d&TILECOL=%d", layer, z, y, x)
}

func dropinGetMap(layers string) string {
	return "/geoserver/wms?SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=" + layers + "&STYLES=&SRS=EPSG:3857&BBOX=" + dropinBox + "&WIDTH=256&HEIGHT=256&FORMAT=image/png"
}

// dropinOwnSpellings are the proxy's URLs for the tile 5/16/11.
func dropinOwnSpellings(layer string) []string {
	return []string{
		"/" + layer + "/5/16/11.png",
		"/" + layer + "/WebMercatorQuad/5/16/11.png",
		"/tile?L=5&X=16&Y=11&layer=" + layer,
		"/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=" + layer + "&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=5&TILEROW=11&TILECOL=16",
	}
}

// dropinSpellings are GeoServer's URLs for the tile 5/16/11 of a layer in the workspace topp.
func dropinSpellings(bare string) []string {
	const gwc = "/geoserver/gwc/service/"
	layer := "topp:" + bare
	return []string{
		dropinGetTile(layer, 5, 16, 11),
		gwc + "wmts?layer=topp%3A" + bare + "&style=plain&tilematrixset=EPSG%3A900913&Service=WMTS&Request=GetTile&Version=1.0.0&Format=image%2Fpng&TileMatrix=EPSG%3A900913%3A5&TileCol=16&TileRow=11",
		gwc + "wmts/rest/" + layer + "/plain/EPSG:900913/EPSG%3A900913%3A5/11/16?format=image/png",
		gwc + "wmts/rest/" + layer + "//EPSG:900913/EPSG:900913:5/11/16?format=image/png",
		gwc + "wmts/rest/" + layer + "/EPSG:900913/EPSG:900913:5/11/16?FORMAT=image%2Fpng",
		gwc + "tms/1.0.0/topp%3A" + bare + "@EPSG%3A900913@png/5/16/20.png",
		gwc + "tms/1.0.0/" + layer + "@EPSG:900913@png/5/16/11.png?flipy=TRUE",
		gwc + "gmaps?layers=" + layer + "&zoom=5&x=16&y=11&format=image/png",
	}
}

// dropinExpect checks an answer's status and X-Cache, given as in "200 HIT".
func dropinExpect(t *testing.T, proxy *rig.Proxy, path, want string, headers ...string) rig.Answer {
	t.Helper()
	answer := proxy.Get(path, headers...)
	if got := strings.TrimSpace(fmt.Sprint(answer.Status, " ", answer.Cache())); got != want {
		t.Errorf("%s: got %s, want %s: %.200q", path, got, want, answer.Body)
	}
	return answer
}

func dropinWith(path, param string) string {
	if strings.Contains(path, "?") {
		return path + "&" + param
	}
	return path + "?" + param
}

// dropinSend makes any request. Its headers are name, value, name, value, and may include Host.
func dropinSend(t *testing.T, method, url, body string, headers ...string) rig.Answer {
	t.Helper()
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for ; len(headers) > 1; headers = headers[2:] {
		request.Header.Set(headers[0], headers[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := rig.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return rig.Answer{Status: response.StatusCode, Header: response.Header, Body: content}
}
