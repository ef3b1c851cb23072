package rig

import (
	"bytes"
	"image/png"
	"net/http"
	"testing"
)

func TestOriginSendsValidImagesOfTheSizeAsked(t *testing.T) {
	origin := StartOrigin(t)
	origin.SetSize(5000)
	origin.Redraw()
	body := Get(t, origin.URL+"/5/16/11.png").Body
	if _, err := png.Decode(bytes.NewReader(body)); err != nil || len(body) != 5000 {
		t.Fatalf("%d bytes, %v", len(body), err)
	}
	if !bytes.Equal(body, origin.Body("/5/16/11.png")) || PNGLabel(body) != "/5/16/11.png 1" {
		t.Errorf("got the tile %q", PNGLabel(body))
	}
	origin.SetFault(CutShort)
	if _, err := Fetch(origin.URL + "/0/0/0.png"); err == nil || origin.Count() != 2 {
		t.Errorf("a tile cut short gave %v after %d requests", err, origin.Count())
	}
}

func TestMapProxyRecordsRequestsOnEveryGrid(t *testing.T) {
	mapProxy := StartMapProxy(t)
	for i, path := range []string{"base/webmercator", "live/geodetic", "live/utm32"} {
		url := "/wmts/" + path + "/2/1/1.png"
		if answer := Get(t, mapProxy.URL+url, "If-None-Match", "x"); answer.Status != http.StatusOK {
			t.Fatalf("%s: %d %s", url, answer.Status, answer.Body)
		}
		if seen := mapProxy.Requests(); len(seen) != i+1 || seen[i].URL != url || seen[i].Header.Get("If-None-Match") != "x" {
			t.Fatalf("after %s MapProxy has seen %v", url, seen)
		}
	}
}

func TestBrowserRunsBothMapClients(t *testing.T) {
	pages := map[string]string{"L.map": LeafletPage(t, ""), "ol.Map": OpenLayersPage(t, "")}
	browser := Browser(t)
	for name, page := range pages {
		Visit(browser, t, page)
		if kind := Eval[string](browser, t, "typeof "+name); kind != "function" {
			t.Errorf("%s is %s", name, kind)
		}
	}
}
