package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"foretile/internal/matrixset"
	"foretile/test/rig"
	"foretile/tile"
)

const metatileGetMap = "SERVICE=WMS&REQUEST=GetMap&LAYERS=islands&STYLES=&WIDTH=256&HEIGHT=256"

func TestMetatileOfAPlainWMSIsOneRenderCutWithoutLoss(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	utm, _ := matrixset.Spec{CRS: "EPSG:25832", BBox: tile.Box{West: 0, South: 5e6, East: 1e6, North: 6e6}, Levels: 8}.Build()
	block, corner := metatileSquare(5, 16, 8, 4), metatileSquare(3, 4, 0, 4)
	for _, c := range []struct {
		name, settings, pattern string
		grid                    *tile.Grid
		tiles                   []tile.Coord
		size                    image.Point
		sent                    string // parameters that the render must have
	}{
		{"only its URL", "{}", "/islands/%v.png", tile.WebMercator, block, image.Pt(1152, 1152), "TRANSPARENT=TRUE"},
		{"at the antimeridian and the top", "{}", "/islands/%v.png", tile.WebMercator, corner, image.Pt(1088, 1088), ""},
		{"a level smaller than a block", "{}", "/islands/%v.png", tile.WebMercator, metatileSquare(1, 0, 0, 2), image.Pt(512, 512), ""},
		{"in degrees", "{}", "/islands/WorldCRS84Quad/%v.png", tile.WorldCRS84Quad, metatileSquare(4, 16, 4, 4), image.Pt(1152, 1152), "CRS=EPSG:4326"},
		{"@2x", "{metatile: 2}", "/islands/%v@2x.png", tile.WebMercator, metatileSquare(5, 16, 8, 2), image.Pt(1280, 1280), "MAP_RESOLUTION=144&FORMAT_OPTIONS=dpi:180&DPI=181"},
		{"an odd size", "{metatile: 3, gutter: 10}", "/islands/%v.png", tile.WebMercator, metatileSquare(5, 15, 9, 3), image.Pt(788, 788), ""},
		{"a gutter alone", "{metatile: 1, gutter: 32}", "/islands/%v.png", tile.WebMercator, block[:1], image.Pt(320, 320), ""},
		{"a palette", "{format: png8}", "/islands/%v.png", tile.WebMercator, block, image.Pt(1152, 1152), "FORMAT=image/png%3B+mode=8bit"},
		{"opaque", `{transparent: false, getmap: {BGCOLOR: "0x102030", version: 1.1.1}}`, "/islands/%v.png", tile.WebMercator, block, image.Pt(1152, 1152),
			"TRANSPARENT=FALSE&BGCOLOR=0x102030&VERSION=1.1.1&SRS=EPSG:3857"},
		{"a client's choice", "{transparent: false}", "/islands/%v.png?transparent=true", tile.WebMercator, block, image.Pt(1152, 1152), "TRANSPARENT=true"},
		{"tiles of 512 pixels", "{tile_size: 512, metatile: 2}", "/islands/%v.png", tile.WebMercator, metatileSquare(5, 16, 8, 2), image.Pt(1152, 1152), ""},
		{"a grid of the config's", "{grid: {crs: 'EPSG:25832', bbox: [0, 5000000, 1000000, 6000000], levels: 8}}", "/islands/%v.png", utm.Grid,
			metatileSquare(3, 4, 4, 4), image.Pt(1088, 1088), "CRS=EPSG:25832"},
	} {
		t.Run(c.name, func(t *testing.T) {
			config := ""
			if c.settings != "{}" {
				config = "layers:\n  islands: " + c.settings
			}
			proxy := dropinServe(t, server.Base, config)
			server.Forget()
			answers := metatileGetAll(t, proxy, c.pattern, c.tiles)
			render := metatileOnlyRender(t, server.URL, server.Requests())
			if render.Bounds().Size() != c.size {
				t.Errorf("the render has %v pixels, want %v", render.Bounds().Size(), c.size)
			}
			sent, _ := url.ParseQuery(c.sent)
			for name := range sent {
				if got := render.params.Values(name); len(got) != 1 || got[0] != sent.Get(name) {
					t.Errorf("%s is %q, want %q", name, got, sent.Get(name))
				}
			}
			if difference := render.difference(t, c.grid, c.tiles, answers); difference != 0 {
				t.Errorf("the tiles differ from the render by %v", difference)
			}
			_, gotPalette := decodeImage(t, answers[0].Body).(*image.Paletted)
			if _, hadPalette := render.Image.(*image.Paletted); hadPalette && !gotPalette || c.name == "a palette" && !hadPalette {
				t.Errorf("the render has a palette: %t; the tile: %t", hadPalette, gotPalette)
			}
		})
	}
}

func TestMetatileAtTwiceTheScaleHasTwiceAsLargeLinesAndLabels(t *testing.T) {
	t.Parallel()
	for name, server := range map[string]*rig.GISServer{"MapServer": rig.StartMapServer(t), "QGIS Server": rig.StartQGISServer(t)} {
		proxy := dropinServe(t, server.Base, "layers: {islands: {transparent: false, metatile: 2}}")
		tiles := metatileSquare(4, 8, 6, 2)
		// dark is the share of the pixels that lines and labels take. It would be about a half to a quarter if only the picture grew.
		dark := func(suffix string) (share float64) {
			server.Forget()
			answers := metatileGetAll(t, proxy, "/islands/%v"+suffix, tiles)
			render := metatileOnlyRender(t, server.URL, server.Requests())
			if difference := render.difference(t, tile.WebMercator, tiles, answers); difference != 0 {
				t.Errorf("%s: the tiles differ from the render by %v", name, difference)
			}
			size := render.Bounds().Size()
			for n := range size.X * size.Y {
				if color.GrayModel.Convert(render.At(n%size.X, n/size.X)).(color.Gray).Y < 150 {
					share += 1 / float64(size.X*size.Y)
				}
			}
			return share
		}
		plain, doubled := dark(".png"), dark("@2x.png")
		if plain == 0 || doubled < 0.8*plain {
			t.Errorf("%s: lines and labels take %.4f of a tile, and %.4f at @2x", name, plain, doubled)
		}
	}
}

func TestMetatileEncodesJPEGOnceFromAnOpaquePNG(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	template := server.Base + "&" + metatileGetMap + "&VERSION=1.1.1&SRS=EPSG:3857&FORMAT=image/jpeg&BBOX={bbox}"
	proxy := dropinServe(t, server.Base, fmt.Sprintf("layers:\n  islands: {format: jpg}\n  template: {url: %q, metatile: 4}", template))
	tiles := metatileSquare(5, 16, 8, 4)
	for _, pattern := range []string{"/islands/%v", "/template/%v.jpg"} {
		server.Forget()
		answers := metatileGetAll(t, proxy, pattern, tiles)
		render := metatileOnlyRender(t, server.URL, server.Requests())
		if render.params.Get("format") != "image/png" || render.params.Get("transparent") != "FALSE" {
			t.Errorf("%s: the origin was asked for %v", pattern, render.params)
		}
		if kind := answers[0].Header.Get("Content-Type"); kind != "image/jpeg" || http.DetectContentType(answers[0].Body) != kind {
			t.Errorf("%s: a tile is sent as %s, and is %s", pattern, kind, http.DetectContentType(answers[0].Body))
		}
		if difference := render.difference(t, tile.WebMercator, tiles, answers); difference > 2 {
			t.Errorf("%s: the tiles differ from the render by %v", pattern, difference)
		}
	}
}

func TestMetatileOfATemplate(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	// ArcGIS cannot be run here, so its parameters are turned into MapServer's.
	arcGIS := rig.StartOrigin(t)
	arcGIS.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		q := r.URL.Query()
		width, height, _ := strings.Cut(q.Get("size"), ",")
		answer, _ := rig.Fetch(server.Base + "&SERVICE=WMS&REQUEST=GetMap&VERSION=1.1.1&LAYERS=islands&STYLES=&FORMAT=image/png&TRANSPARENT=" + q.Get("transparent") +
			"&SRS=EPSG:" + q.Get("imageSR") + "&BBOX=" + q.Get("bbox") + "&WIDTH=" + width + "&HEIGHT=" + height)
		_, _ = w.Write(answer.Body)
	})
	wms := server.Base + "&" + metatileGetMap + "&FORMAT=image/png&TILED=true&EXCEPTIONS=INIMAGE&BBOX={bbox}"
	proxy := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
layers:
  mercator: {url: %q, metatile: 4}
  degrees: {url: %q, grid: WorldCRS84Quad, gutter: 20}
  export: {url: %q, metatile: 4}
  single: %[1]q`, wms+"&VERSION=1.1.1&SRS=EPSG:3857", wms+"&VERSION=1.3.0&CRS=EPSG:4326",
		arcGIS.URL+"/MapServer/export?bbox={bbox}&bboxSR=3857&imageSR=3857&size=256,256&format=png32&transparent=true&f=image"))
	tiles := metatileSquare(4, 8, 4, 4)
	for _, c := range []struct {
		layer, url string
		requests   func() []rig.Request
		grid       *tile.Grid
		side       int
	}{
		{"mercator", server.URL, server.Requests, tile.WebMercator, 1152},
		{"degrees", server.URL, server.Requests, tile.WorldCRS84Quad, 1064},
		{"export", arcGIS.URL, arcGIS.Requests, tile.WebMercator, 1152},
	} {
		server.Forget()
		answers := metatileGetAll(t, proxy, "/"+c.layer+"/%v.png", tiles)
		render := metatileOnlyRender(t, c.url, c.requests())
		if render.Bounds().Dx() != c.side || render.params.Has("tiled", "exceptions") {
			t.Errorf("%s: the origin drew %v for %v", c.layer, render.Bounds(), render.params)
		}
		if difference := render.difference(t, c.grid, tiles, answers); difference != 0 {
			t.Errorf("%s: the tiles differ from the render by %v", c.layer, difference)
		}
	}
	server.Forget()
	single := proxy.Get("/single/4/8/4.png")
	if urls := metatileRenders(server.Requests()); len(urls) != 1 || !bytes.Equal(single.Body, rig.Get(t, server.URL+urls[0]).Body) {
		t.Errorf("a template with no metatile was not passed on as the origin drew it: %q", urls)
	}
}

func metatileOwnURL(at tile.Coord) string {
	box := tile.WebMercator.Extent(at)
	return fmt.Sprintf("/cgi-bin/mapserv?map=world&%s&VERSION=1.3.0&CRS=EPSG:3857&FORMAT=image/png&TRANSPARENT=TRUE&BBOX=%f,%f,%f,%f",
		metatileGetMap, box.West, box.South, box.East, box.North)
}

func TestMetatileLeavesTheOriginsOwnURLsAloneUnlessTheLayerSetsIt(t *testing.T) {
	t.Parallel()
	server, disk := rig.StartMapServer(t), t.TempDir()
	proxy := dropinServe(t, server.Base, "", "--disk", disk)
	// One tile is first asked for by each kind of URL, and then by the other.
	first, second := tile.Coord{Z: 3, X: 1, Y: 2}, tile.Coord{Z: 3, X: 5, Y: 2}
	drawn := dropinExpect(t, proxy, metatileOwnURL(first), "200 MISS")
	proxy.Stop() // so that the tile is on disk, where the release's would be
	proxy.Start()
	dropinExpect(t, proxy, "/islands/3/1/2.png", "200 MISS")
	dropinExpect(t, proxy, "/islands/3/5/2.png", "200 MISS")
	for at, got := range map[tile.Coord]rig.Answer{first: drawn, second: dropinExpect(t, proxy, metatileOwnURL(second), "200 MISS")} {
		want := rig.Get(t, server.URL+metatileOwnURL(at)).Body
		if again := dropinExpect(t, proxy, metatileOwnURL(at), "200 HIT"); !bytes.Equal(got.Body, want) || !bytes.Equal(again.Body, want) {
			t.Errorf("%v is not the origin's own picture", at)
		}
	}

	proxy = dropinServe(t, server.Base, "layers: {islands: {metatile: 4}}")
	server.Forget()
	tiles := metatileSquare(3, 4, 0, 4)
	var answers []rig.Answer
	for _, at := range tiles {
		answers = append(answers, proxy.Get(metatileOwnURL(at)))
	}
	dropinExpect(t, proxy, "/islands/3/5/2.png", "200 HIT")
	if difference := metatileOnlyRender(t, server.URL, server.Requests()).difference(t, tile.WebMercator, tiles, answers); difference != 0 {
		t.Errorf("the tiles differ from the render by %v", difference)
	}
}

func TestMetatileShrinksToTheLargestPictureThatTheWMSDraws(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	proxy := dropinServe(t, server.Base, "layers: {islands: {metatile: 16}}") // 4,224 pixels, and MapServer's limit is 4,096
	server.Forget()
	dropinExpect(t, proxy, "/islands/6/33/20.png", "200 MISS")
	if urls := metatileRenders(server.Requests()); len(urls) != 1 || !strings.HasSuffix(urls[0], "&WIDTH=2176&HEIGHT=2176") {
		t.Errorf("the origin was asked for %q, want 8 tiles a side and the gutter", urls)
	}
}

func TestMetatileIsNotAskedOfACacheThatOnlyHasTiles(t *testing.T) {
	t.Parallel()
	server := rig.StartMapCache(t)
	for _, base := range []string{server.Base, server.Base + "/wms"} {
		proxy := dropinServe(t, base, "")
		server.Forget()
		dropinExpect(t, proxy, "/world/3/4/2.png", "200 MISS")
		if urls := metatileRenders(server.Requests()); len(urls) != 1 || !strings.Contains(urls[0], "&WIDTH=256&") {
			t.Errorf("%s was asked for %q", base, urls)
		}
	}
}

func TestMetatileThatIsBadStoresNothingOfItsBlock(t *testing.T) {
	t.Parallel()
	good := rig.SizedPNG("good", 1152, 1152)
	damaged := bytes.Clone(good)
	damaged[bytes.Index(damaged, []byte("IDAT"))+20]++
	sends := func(body []byte) rig.Fault {
		return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { _, _ = w.Write(body) }
	}
	for name, c := range map[string]struct {
		fault rig.Fault
		says  string
	}{
		"one tile":       {nil, "the origin drew 256x256 pixels for a metatile of 1152x1152"},
		"one row short":  {sends(rig.SizedPNG("short", 1152, 1151)), "the origin drew 1152x1151 pixels"},
		"a huge picture": {sends(rig.SizedPNG("huge", 20000, 20000)), "the origin drew 20000x20000 pixels"},
		"an exception":   {rig.XMLError, "an XML document"},
		"cut short":      {sends(good[:len(good)/2]), "cut short"},
		"damaged":        {sends(damaged), "picture of a metatile cannot be read"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			origin.SetFault(c.fault)
			proxy := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nlayers:\n  map: {url: %q, metatile: 4}", origin.URL+"/?"+metatileGetMap+"&FORMAT=image/png&BBOX={bbox}"))
			for i, answer := range metatileGetAll(t, proxy, "/map/%v.png", metatileSquare(5, 16, 8, 4)) {
				if answer.Status < 502 || !strings.Contains(string(answer.Body), c.says) {
					t.Errorf("tile %d: got %d %.200q, want a failure that says %q", i, answer.Status, answer.Body, c.says)
				}
			}
			if stored := proxy.Tier("memory").Tiles; stored != 0 {
				t.Errorf("%d tiles are stored", stored)
			}
			origin.SetFault(sends(good))
			rig.Eventually(t, "the block is served", func() bool { return proxy.Get("/map/5/17/9.png").Status == http.StatusOK })
		})
	}
}

func TestUpgradeKeepsTheTilesOfAPlainWMSAsHits(t *testing.T) {
	t.Parallel()
	server, redis := rig.StartMapServer(t), rig.StartRedis(t)
	for tier, flags := range map[string][]string{"disk": {"--disk", t.TempDir()}, "redis": {"--redis", redis.URL}} {
		proxy := rig.Release(t).Serve(t, dropinConfig(server.Base, ""), flags...)
		dropinAwaitLog(t, proxy, "layers discovered")
		paths := []string{"/islands/3/4/2.png", "/islands/3/1/2.jpg", metatileOwnURL(tile.Coord{Z: 3, X: 1, Y: 5}), metatileOwnURL(tile.Coord{Z: 3, X: 4, Y: 2})}
		stored := map[string][]byte{}
		for _, path := range paths {
			stored[path] = proxy.Get(path).Body
		}
		proxy.Stop()
		logged := len(proxy.Log())
		proxy.Build = rig.Current(t)
		proxy.Start()
		upgradeAwaitDiscovery(t, proxy, "origin:", logged)
		server.Forget()
		for _, path := range paths {
			if answer := dropinExpect(t, proxy, path, "200 HIT"); !bytes.Equal(answer.Body, stored[path]) {
				t.Errorf("%s: %s is not the tile that the release stored", tier, path)
			}
		}
		if urls := metatileRenders(server.Requests()); len(urls) != 0 {
			t.Errorf("%s: the origin drew %q", tier, urls)
		}
	}
}
