package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestDropinDocumentsNameTheProxyAndAreOtherwiseTheSame(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	for _, document := range []struct{ path, first, second string }{
		{dropinWMTSCaps, "200 MISS", "200 HIT"},
		{dropinWMSCaps, "200 MISS", "200 HIT"},
		{"/geoserver/gwc/service/wmts/rest/WMTSCapabilities.xml", "200 MISS", "200 HIT"},
		{"/geoserver/gwc/service/tms/1.0.0", "200 MISS", "200 HIT"},
		{"/geoserver/topp/wms?request=GetCapabilities", "200 MISS", "200 HIT"},
		{"/geoserver/ows?service=WFS&request=GetCapabilities", "200 BYPASS", "200 BYPASS"},
	} {
		want := bytes.ReplaceAll(rig.Get(t, server.URL+document.path).Body, []byte(server.URL), []byte(proxy.URL))
		plain := dropinExpect(t, proxy, document.path, document.first)
		reader, err := gzip.NewReader(bytes.NewReader(dropinExpect(t, proxy, document.path, document.second, "Accept-Encoding", "br, gzip").Body))
		if err != nil {
			t.Fatal(err)
		}
		if inflated, _ := io.ReadAll(reader); !bytes.Equal(plain.Body, want) || !bytes.Equal(inflated, want) || plain.Header.Get("Content-Type") != "text/xml" {
			t.Errorf("%s: got %v %.600s", document.path, plain.Header, plain.Body)
		}
	}
	shared := proxy.Get(dropinWMTSCaps)
	if shared.Header.Get("Set-Cookie") != "" || shared.Header.Get("Access-Control-Allow-Origin") != "*" {
		t.Errorf("headers: %v", shared.Header)
	}
	dropinExpect(t, proxy, dropinWMTSCaps, "304 HIT", "If-None-Match", shared.Header.Get("Etag"))
	if posted := dropinSend(t, "POST", proxy.URL+"/geoserver/wfs", `<GetCapabilities service="WFS"/>`); !bytes.Contains(posted.Body, []byte(proxy.URL+"/geoserver/wfs")) {
		t.Errorf("posted GetCapabilities: %s", posted.Body)
	}
}

func TestDropinAForgedHostReachesNobodyElse(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	forged := dropinSend(t, "GET", proxy.URL+dropinWMTSCaps, "", "Host", "forged.example", "X-Forwarded-Host", "forged.example")
	if !strings.Contains(forged.Header.Get("Cache-Control"), "private") {
		t.Errorf("a cache further on could share it: %v", forged.Header)
	}
	dropinSend(t, "GET", proxy.URL+"/geoserver/wfs", "", "Host", "forged.example", "X-Forwarded-Host", "forged.example", "X_Script_Name", "/forged", "X-Rewrite-Url", "/forged")
	if body := dropinExpect(t, proxy, dropinWMTSCaps, "200 HIT").Body; bytes.Contains(body, []byte("forged")) {
		t.Errorf("%.600s", body)
	}
	for _, request := range server.Requests() {
		for name, values := range request.Header {
			if strings.Contains(values[0], "forged") {
				t.Errorf("the origin got %s: %s", name, values)
			}
		}
	}
}

func TestDropinDocumentsUseTheAddressThatTheClientSees(t *testing.T) {
	for config, want := range map[string]string{
		"trusted_proxies: [127.0.0.1]": "https://maps.example:8443/geoserver/",
		"":                             "http://maps.example:8443/geoserver/",
		"public_url: https://example.org/maps\ntrusted_proxies: [127.0.0.1]": "https://example.org/maps/geoserver/",
	} {
		t.Run(want, func(t *testing.T) {
			_, proxy := dropinGeoServer(t, config)
			headers := []string{"Host", "maps.example:8443", "X-Forwarded-Proto", "https"}
			for _, path := range []string{dropinWMTSCaps, dropinWMSCaps} {
				body := string(dropinSend(t, "GET", proxy.URL+path, "", headers...).Body)
				if n := strings.Count(body, want); n == 0 || n != strings.Count(body, "/geoserver/") {
					t.Errorf("%s: %.900s", path, body)
				}
			}
			if moved := dropinSend(t, "GET", proxy.URL+"/geoserver", "", headers...); moved.Header.Get("Location") != want+"web/" {
				t.Errorf("redirect to %s", moved.Header.Get("Location"))
			}
		})
	}
}

func TestDropinDocumentsThatNameTheProxyItself(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetFault(rig.FailWith(http.StatusServiceUnavailable)) // until the proxy's address is known
	proxy := rig.Serve(t, dropinConfig(server.Base, ""))
	server.SetProxyBase(proxy.URL + "/geoserver")
	server.SetFault(nil)
	dropinAwaitLog(t, proxy, "layers discovered")
	server.Forget()
	dropinExpect(t, proxy, "/topp:roads/5/16/11.png", "200 MISS")
	dropinExpect(t, proxy, "/geoserver/wfs", "200 BYPASS")
	for _, request := range server.Drawn() {
		dropinExpect(t, proxy, request.URL, "508", "Via", request.Header.Get("Via"))
	}
	if drawn := server.Drawn(); len(drawn) != 2 {
		t.Errorf("the origin got %v", drawn)
	}
}

func TestDropinDocumentsThatNameAnotherHostAndPath(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetProxyBase("https://maps.example/gis")
	proxy := dropinServe(t, server.Base, "")
	dropinExpect(t, proxy, dropinSpellings("roads")[3], "200 MISS")
	for _, path := range []string{dropinWMTSCaps, dropinWMSCaps} {
		if body := string(proxy.Get(path).Body); strings.Contains(body, "maps.example") || !strings.Contains(body, proxy.URL+"/geoserver/") {
			t.Errorf("%s: %.900s", path, body)
		}
	}
}
