package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestShapesAnUnknownPathKeepsNoAnswerBeforeItsFirstTile(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/invalidate/"), strings.HasSuffix(r.URL.Path, "/7"):
			w.WriteHeader(http.StatusNoContent)
		case strings.HasPrefix(r.URL.Path, "/redraw/"):
			w.Header().Set("Content-Type", "application/octet-stream")
			fmt.Fprint(w, "queued")
		case strings.HasPrefix(r.URL.Path, "/notes/") && r.Header.Get("Cookie") == "":
			http.NotFound(w, r)
		default:
			healthy(w, r)
		}
	})
	proxy := dropinServe(t, origin.URL, "")
	for range 2 {
		dropinExpect(t, proxy, "/invalidate/b/3/1/1", "204 BYPASS")
		dropinExpect(t, proxy, "/redraw/b/3/1/1", "200 BYPASS")
		dropinExpect(t, proxy, "/notes/b/3/1/1", "200 BYPASS", "Cookie", "user=ann")
		dropinExpect(t, proxy, "/photos/b/2024/11/15", "200 BYPASS")
	}
	shapesWantHealthy(t, proxy)

	dropinExpect(t, proxy, "/v2/b/3/1/1", "200 MISS")
	for _, path := range []string{"/v2/b/3/1/7", "/a,b/3/1/7"} {
		dropinExpect(t, proxy, path, "204 MISS")
		dropinExpect(t, proxy, path, "204 HIT")
	}
}

func TestShapesALayerThatAParameterChoosesKeepsItsAuth(t *testing.T) {
	t.Parallel()
	origin := describedOrigin(t, map[string]string{"/index.json": `[
{"id":"open","tiles":["SELF/t/{z}/{x}/{y}.png"]},
{"id":"staff","tiles":["SELF/t/{z}/{x}/{y}.png?set=staff"]},
{"id":"scene","tiles":["SELF/cog/{z}/{x}/{y}.png?file=scene"]}]`})
	proxy := dropinServe(t, origin.URL, "layers: {staff: {auth: {keys: [open-sesame]}}}")
	for _, file := range []string{"1.png", "1.webp"} {
		for _, params := range []string{"set=staff", "set=staff&set=staff", "set=other&set=staff", "SET=staff"} {
			dropinExpect(t, proxy, "/t/3/1/"+file+"?"+params, "401")
		}
		dropinExpect(t, proxy, "/cog/3/1/"+file+"?FILE=other&file=scene", "401")
		keysWantApart(t, origin.URL, proxy, "/t/3/1/"+file, "/t/3/1/"+file+"?set=other", "/cog/3/1/"+file+"?file=scene")
	}
	dropinExpect(t, proxy, "/t/3/1/1.png?set=staff&key=open-sesame", "200 MISS")
	purgeLayer(t, proxy, "staff")
	dropinExpect(t, proxy, "/t/3/1/1.png?set=staff&key=open-sesame", "200 MISS")
}

func TestShapesATIFFOfAPictureGetsNoCredentials(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, nil)
	proxy := dropinServe(t, origin.URL+"?token=SECRET", "")
	origin.Forget()
	dropinExpect(t, proxy, "/styles/basic/3/1/1.tif", "200 MISS")
	if sent := fmt.Sprint(origin.Requests()); strings.Contains(sent, "SECRET") {
		t.Errorf("it was fetched as %s", sent)
	}
}

// shapesWMS lists the layer roads, in English, with a box that is the whole world.
func shapesWMS(t *testing.T, draw rig.Fault) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch asked := strings.ToLower(r.URL.RawQuery); {
		case r.URL.Path == "/maps" && strings.Contains(asked, "service=wms") && strings.Contains(asked, "getcapabilities"):
			fmt.Fprintf(w, `<WMT_MS_Capabilities version="1.1.1"><Capability><Request><GetMap><Format>image/png</Format>
<DCPType><HTTP><Get><OnlineResource href="%s/maps?lang=en&amp;"/></Get></HTTP></DCPType></GetMap></Request>
<Layer><Name>roads</Name><SRS>EPSG:4326 EPSG:3857 EPSG:900913</SRS><BoundingBox SRS="EPSG:4326" minx="-180" miny="-90" maxx="180" maxy="90"/></Layer>
</Capability></WMT_MS_Capabilities>`, origin.URL)
		case !strings.Contains(asked, "getmap"):
			http.NotFound(w, r)
		case draw != nil:
			draw(w, r, healthy)
		default:
			healthy(w, r)
		}
	})
	return origin
}

const shapesGetMap = "/maps?SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=roads&STYLES=&FORMAT=image/png&WIDTH=256&HEIGHT=256&SRS=EPSG:4326&BBOX="

func TestShapesEmptyParamsKeepWhatTheGetMapURLDefines(t *testing.T) {
	t.Parallel()
	proxy := dropinServe(t, shapesWMS(t, nil).URL+"/maps", "defaults: {params: []}")
	for _, language := range []string{"lang=en", "lang=fr"} {
		got := dropinExpect(t, proxy, shapesGetMap+"0,0,90,90&_=1&"+language, "200 MISS")
		if label := rig.PNGLabel(got.Body); !strings.Contains(label, language) || strings.Contains(label, "_=1") {
			t.Errorf("with %s, the tile is that of %s", language, label)
		}
	}
}

func TestShapesASecondMapIsNotTakenToReadSystemsAsTheFirstDoes(t *testing.T) {
	t.Parallel()
	origin := shapesWMS(t, func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.Contains(r.URL.RawQuery, "900913") {
			http.Error(w, "no such system", http.StatusBadRequest)
		} else {
			healthy(w, r)
		}
	})
	proxy := dropinServe(t, origin.URL+"/maps?map=world", "")
	night := shapesGetMap + "0,0,20037508.34,20037508.34&map=night"
	dropinExpect(t, proxy, strings.Replace(night, "4326", "3857", 1), "200 MISS")
	dropinExpect(t, proxy, strings.Replace(night, "4326", "900913", 1), "400 BYPASS")
}

// GeoServer draws the Americas again to the east of 180 degrees.
func TestShapesAQGISTileThatCrossesTheAntimeridianIsPurgedFromBothSides(t *testing.T) {
	t.Parallel()
	proxy := dropinServe(t, shapesWMS(t, nil).URL+"/maps", "")
	inside, crossing := shapesGetMap+"20,-10,120,90", shapesGetMap+"120,-10,220,90"
	shapesExpect(t, proxy, "200 MISS", inside, crossing)
	shapesExpect(t, proxy, "200 HIT", inside, crossing)
	purgeLayer(t, proxy, "roads", "--bbox", "-160,60,-159,61")
	dropinExpect(t, proxy, inside, "200 HIT")
	dropinExpect(t, proxy, crossing, "200 MISS")
}

func TestShapesAClientsOwnScaleOrLayerNameCannotMakeTheOriginFail(t *testing.T) {
	t.Parallel()
	origin := shapesWMS(t, func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		http.Error(w, "cannot draw that", http.StatusInternalServerError)
	})
	proxy := dropinServe(t, origin.URL+"/maps", "")
	for n := range 8 {
		dropinExpect(t, proxy, shapesGetMap+fmt.Sprintf("%d,89,%d,90", n-180, n-179), "500 BYPASS")
		dropinExpect(t, proxy, strings.Replace(shapesGetMap, "roads", "maps:roads", 1)+fmt.Sprintf("%d,0,%d,45", 45*n-180, 45*n-135), "500 BYPASS")
	}
	shapesWantHealthy(t, proxy)
}
