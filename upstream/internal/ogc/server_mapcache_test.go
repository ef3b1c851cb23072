package ogc

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const mapCacheWMS = `<WMT_MS_Capabilities version="1.1.1"><Capability>
<Request><GetMap><Format>image/png</Format><DCPType><HTTP><Get><OnlineResource href="` + testRoot + `/mapcache/?"/></Get></HTTP></DCPType></GetMap></Request>
<Exception><Format>text/plain</Format></Exception>
<VendorSpecificCapabilities><TileSet><Layers>roads</Layers></TileSet></VendorSpecificCapabilities>
<Layer><Layer><Name>roads</Name><SRS>EPSG:3857</SRS><SRS>EPSG:4326</SRS></Layer></Layer></Capability></WMT_MS_Capabilities>`

func TestOnlyMapCachesRootLeadsToItsWMTS(t *testing.T) {
	const wmts = "/mapcache/wmts?SERVICE=WMTS&REQUEST=GetCapabilities&VERSION=1.0.0"
	for _, c := range []struct {
		name, at, body string
		want           []string
	}{
		{"root", "/mapcache", mapCacheWMS, []string{wmts}},
		{"root with a slash", "/mapcache/", mapCacheWMS, []string{wmts}},
		{"its WMS", "/mapcache/wms", mapCacheWMS, nil},
		{"its document", "/mapcache?SERVICE=WMS&REQUEST=GetCapabilities", mapCacheWMS, nil},
		{"another WMS-C", "/mapcache", strings.Replace(mapCacheWMS, "text/plain", "application/vnd.ogc.se_xml", 1), nil},
		{"a plain WMS", "/mapcache", strings.ReplaceAll(mapCacheWMS, "TileSet", "Other"), nil},
	} {
		origin, err := ParseOrigin(testRoot + c.at)
		if err != nil {
			t.Fatal(err)
		}
		doc, err := Parse(origin, origin.Path, []byte(c.body))
		if err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(doc.Guesses, c.want) {
			t.Errorf("%s: guessed %v, want %v", c.name, doc.Guesses, c.want)
		}
	}
}

func TestMapCachesWMTSChangesNoKeyOfItsWMS(t *testing.T) {
	const degrees = `<TileMatrix><ows:Identifier>0</ows:Identifier><ScaleDenominator>279541132.0143589</ScaleDenominator><TopLeftCorner>90 -180</TopLeftCorner>
<TileWidth>256</TileWidth><TileHeight>256</TileHeight><MatrixWidth>2</MatrixWidth><MatrixHeight>1</MatrixHeight></TileMatrix>`
	keys := func(x *Index) string {
		xyz, isServed := x.Choose(x.Layer("roads"), RouteChoice{Extension: "png"})
		getMap := x.Resolve("/mapcache/", "REQUEST=GetMap&VERSION=1.1.1&LAYERS=roads&SRS=EPSG:4326&BBOX=0,-90,180,90&WIDTH=256&HEIGHT=256&FORMAT=image/png")
		if !isServed || getMap.Verdict != Found {
			t.Fatalf("XYZ is served: %v; GetMap: %+v", isServed, getMap)
		}
		return fmt.Sprint(xyz.Variant, "\n", getMap.Pyramid.Variant, getMap.Coord)
	}
	want := keys(indexOf(t, "/mapcache", "/mapcache", mapCacheWMS))
	for _, wmts := range []string{plainWMTS, capabilities(plainResource, "urn:ogc:def:crs:EPSG:6.3:4326", degrees)} {
		x := indexOf(t, "/mapcache", "/mapcache", mapCacheWMS, "/mapcache/wmts", wmts)
		if len(x.Layer("roads").Links) != 1 {
			t.Fatal("the WMTS was not read")
		}
		if got := keys(x); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}
