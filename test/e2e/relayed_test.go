package e2e

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

const (
	relayedAdmin = "Basic YWRtaW46aHVudGVyMg==" // admin:hunter2
	// relayedInsert adds a point in the tile 5/16/11, 20 pixels from its left edge.
	relayedInsert = `<Transaction service="WFS" version="1.1.0" xmlns="http://www.opengis.net/wfs" xmlns:gml="http://www.opengis.net/gml"><Insert>
		<roads xmlns="http://www.openplans.org/topp"><geom><gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>45 0.9</gml:pos></gml:Point></geom></roads>
		</Insert></Transaction>`
	// relayedTruncate is for levels 4 and 5 of a box in the tile 5/16/11.
	relayedTruncate = `<seedRequest><type>truncate</type><gridSetId>EPSG:900913</gridSetId><zoomStart>4</zoomStart><zoomStop>5</zoomStop>
		<bounds><coords><double>1000</double><double>5100000</double><double>1200000</double><double>6200000</double></coords></bounds></seedRequest>`
	relayedSeedPath = "/geoserver/gwc/rest/seed/topp:roads.xml"
)

// relayedExpect caches tiles, makes a write, and checks that just the purged ones are gone when it has returned.
func relayedExpect(t *testing.T, proxy *rig.Proxy, write func(), purged, kept []string) {
	t.Helper()
	for _, path := range append(purged, kept...) {
		proxy.Get(path)
		dropinExpect(t, proxy, path, "200 HIT")
	}
	write()
	for _, path := range purged {
		dropinExpect(t, proxy, path, "200 MISS")
	}
	for _, path := range kept {
		dropinExpect(t, proxy, path, "200 HIT")
	}
}

func relayedSend(t *testing.T, method, url, body string, status int, headers ...string) func() {
	return func() {
		t.Helper()
		if answer := dropinSend(t, method, url, body, headers...); answer.Status != status {
			t.Fatalf("%s %s: %d %s", method, url, answer.Status, answer.Body)
		}
	}
}

func TestRelayedInsertPurgesItsPlaceInTheLayerAndItsGroups(t *testing.T) {
	t.Parallel()
	for _, mount := range []string{"", "/city"} {
		root, city := rig.StartGeoServer(t), rig.StartGeoServer(t)
		for _, server := range []*rig.GeoServer{root, city} {
			server.Publish(rig.GeoLayer{Name: "basemap", Bounds: tile.World, Single: true})
		}
		proxy := rig.Serve(t, originsConfig("city: "+city.Base)+"origin: "+root.Base)
		originsAwait(t, proxy, 2)
		at := func(layer string, x int) string { return mount + dropinGetTile(layer, 5, x, 11) }
		other := map[string]string{"": "/city", "/city": ""}[mount]
		relayedExpect(t, proxy, relayedSend(t, "POST", proxy.URL+mount+"/geoserver/wfs", relayedInsert, 200, "Authorization", relayedAdmin),
			[]string{at("topp:roads", 16), at("topp:roads", 15), at("atlas", 16), at("basemap", 16), mount + dropinGetMap("topp:roads")},
			[]string{at("topp:roads", 17), at("atlas", 17), at("basemap", 17), at("topp:mines", 16), other + dropinGetTile("topp:roads", 5, 16, 11)})
		if proxy.Stats().Purge.Relayed == 0 {
			t.Error("no purge was counted")
		}
	}
}

func TestRelayedInsertPurgesALayerWithAURLAtTheOrigin(t *testing.T) {
	server := rig.StartGeoServer(t)
	template := server.Base + "/gwc/service/tms/1.0.0/%s@EPSG:900913@png/{z}/{x}/{-y}.png"
	proxy := dropinServe(t, server.Base, fmt.Sprintf("layers: {streets: %q, pits: %q}", fmt.Sprintf(template, "topp:roads"), fmt.Sprintf(template, "topp:mines")))
	relayedExpect(t, proxy, relayedSend(t, "POST", proxy.URL+"/geoserver/wfs", relayedInsert, 200, "Authorization", relayedAdmin),
		[]string{"/streets/5/16/11.png"}, []string{"/streets/5/17/11.png", "/pits/5/16/11.png"})
}

func TestRelayedWritesThatDoNothingPurgeNothing(t *testing.T) {
	_, proxy := dropinGeoServer(t, "")
	relayedExpect(t, proxy, func() {
		relayedSend(t, "POST", proxy.URL+"/geoserver/wfs", relayedInsert, 200)()
		relayedSend(t, "POST", proxy.URL+"/geoserver/wfs", "<Transaction>", 200)()
		relayedSend(t, "GET", proxy.URL+"/geoserver/wfs?request=Transaction&operation=Delete&typename=topp:roads", "", 200)()
		relayedSend(t, "POST", proxy.URL+relayedSeedPath, relayedTruncate, 401)()
		relayedSend(t, "DELETE", proxy.URL+"/geoserver/rest/layers/topp:roads", "", 401)()
		relayedSend(t, "POST", proxy.URL+relayedSeedPath, strings.Replace(relayedTruncate, "truncate", "seed", 1), 200, "Authorization", relayedAdmin)()
	}, nil, []string{dropinGetTile("topp:roads", 5, 16, 11)})
	if purges := proxy.Stats().Purge.Purges; purges != 0 {
		t.Errorf("%d purges", purges)
	}
}

func TestRelayedTruncateIsPurgedAgainWhenItsTaskEnds(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	inside := dropinGetTile("topp:roads", 5, 16, 11)
	outside := []string{dropinGetTile("topp:roads", 5, 15, 11), dropinGetTile("topp:roads", 6, 32, 22), dropinGetTile("topp:mines", 5, 16, 11)}
	relayedExpect(t, proxy, relayedSend(t, "POST", proxy.URL+relayedSeedPath, relayedTruncate, 200, "Authorization", relayedAdmin), []string{inside}, outside)
	relayedExpect(t, proxy, func() {
		server.EndTasks()
		rig.Eventually(t, "the second purge", func() bool { return proxy.Stats().Purge.Relayed == 2 })
	}, []string{inside}, outside)
	if log := proxy.Log(); strings.Contains(log, "hunter2") || strings.Contains(log, relayedAdmin) || strings.Contains(log, "cannot follow") {
		t.Error(log)
	}
}

func TestRelayedTruncateIsPurgedAgainAtShutdown(t *testing.T) {
	_, proxy := dropinGeoServer(t, "", "--disk", t.TempDir())
	inside, outside := dropinGetTile("topp:roads", 5, 16, 11), dropinGetTile("topp:roads", 5, 15, 11)
	relayedSend(t, "POST", proxy.URL+relayedSeedPath, relayedTruncate, 200, "Authorization", relayedAdmin)()
	relayedExpect(t, proxy, func() {
		purgeAwaitTiles(t, proxy, "disk", 2)
		proxy.Stop()
		dropinAwaitLog(t, proxy, "purge the layer when they end")
		proxy.Start()
	}, []string{inside}, []string{outside})
}

func TestRelayedCatalogWritePurgesItsLayer(t *testing.T) {
	_, proxy := dropinGeoServer(t, "")
	relayedExpect(t, proxy, relayedSend(t, "PUT", proxy.URL+"/geoserver/rest/layers/topp:mines.json?authkey=admin", "{}", 200),
		[]string{dropinGetTile("topp:mines", 5, 16, 11), dropinGetTile("atlas", 2, 0, 0)}, []string{dropinGetTile("topp:roads", 5, 16, 11)})
}

func TestRelayedBodiesPassUnchanged(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	// Both are far larger than what is held in memory.
	request := strings.Replace(relayedInsert, "<geom>", strings.Repeat("<note>"+strings.Repeat("x", 1000)+"</note>", 2000)+"<geom>", 1)
	var answer bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&answer, gzip.NoCompression)
	fmt.Fprint(zipper, "<WFS_TransactionResponse><InsertResult>", strings.Repeat(`<FeatureId fid="roads.1"/>`, 40_000), "</InsertResult></WFS_TransactionResponse>")
	zipper.Close()
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.Method != http.MethodPost {
			healthy(w, r)
			return
		}
		if got, _ := io.ReadAll(r.Body); string(got) != request {
			t.Errorf("the origin got %d bytes of %d", len(got), len(request))
		}
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(answer.Bytes())
	})
	relayedExpect(t, proxy, func() {
		if got := dropinSend(t, "POST", proxy.URL+"/geoserver/wfs", request, "Accept-Encoding", "gzip"); !bytes.Equal(got.Body, answer.Bytes()) {
			t.Errorf("the client got %d bytes of %d", len(got.Body), answer.Len())
		}
	}, []string{dropinGetTile("topp:roads", 5, 16, 11)}, []string{dropinGetTile("topp:roads", 5, 17, 11)})
}

// The edit is committed only after its client has left, so a purge at that moment would be too early.
func TestRelayedEditOutlastsItsClient(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	ctx, leave := context.WithCancel(t.Context())
	commit := make(chan struct{})
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.Method != http.MethodPost {
			healthy(w, r)
			return
		}
		answer := httptest.NewRecorder()
		healthy(answer, r)
		leave()
		select {
		case <-commit:
		case <-r.Context().Done():
		}
		_, _ = w.Write(answer.Body.Bytes())
	})
	request, _ := http.NewRequestWithContext(ctx, "POST", proxy.URL+"/geoserver/wfs?authkey=ann", strings.NewReader(relayedInsert))
	if _, err := rig.Client.Do(request); err == nil {
		t.Fatal("the client was answered")
	}
	relayedExpect(t, proxy, func() {
		if proxy.Stats().Purge.Relayed > 0 {
			t.Error("the edit was purged before its commit")
		}
		close(commit)
		rig.Eventually(t, "the purge", func() bool { return proxy.Stats().Purge.Relayed > 0 })
	}, []string{dropinGetTile("topp:roads", 5, 16, 11)}, []string{dropinGetTile("topp:roads", 5, 17, 11)})
}
