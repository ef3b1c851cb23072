package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// exportLayer is exportTo for another layer than streets.
func exportLayer(t *testing.T, p *rig.Proxy, suffix string, flags ...string) (*rig.Exported, rig.Result) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "a"+suffix)
	result := rig.Run(t, append([]string{"export", path, "--admin", p.Admin}, flags...)...)
	if result.Code != 0 {
		t.Fatalf("export %v: %+v", flags, result)
	}
	return rig.ReadExported(t, path), result
}

func TestExportCostsMapServerOneRenderAMetatile(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	p := dropinServe(t, server.Base, "layers: {islands: {metatile: 3}}")
	got, _ := exportLayer(t, p, ".pmtiles", "--layer", "islands", "--zoom", "2")
	renders := 0
	for _, request := range server.Requests() {
		if strings.Contains(strings.ToLower(request.URL), "request=getmap") {
			renders++
		}
	}
	if renders != 4 || len(got.Tiles) != 16 {
		t.Errorf("%d tiles took %d renders", len(got.Tiles), renders)
	}
	for at, body := range got.Tiles {
		if served := dropinExpect(t, p, "/islands/"+at.String()+".png", "200 HIT"); !bytes.Equal(served.Body, body) {
			t.Errorf("%s is not the tile that clients get", at)
		}
	}
	refused := rig.Run(t, "export", exportOverOld(t, ".mbtiles"), "--admin", p.Admin, "--layer", "islands", "--zoom", "0", "--grid", "EPSG:4326")
	if refused.Code != 2 || !strings.Contains(refused.Stderr, "choose the layer's default grid") {
		t.Errorf("%+v", refused)
	}
	const half = tile.HalfWorld * (256 + 2*16) / 256 // tile 0/0/0, with 16 pixels on each side
	like := fmt.Sprintf("%s&SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&LAYERS=islands&STYLES=&FORMAT=image/png&SRS=EPSG:3857&WIDTH=288&HEIGHT=288&BBOX=%f,%[2]f,%f,%[3]f",
		strings.TrimPrefix(server.Base, server.URL), -half, half)
	refused = rig.Run(t, "export", exportOverOld(t, ".mbtiles"), "--admin", p.Admin, "--like", like, "--zoom", "0")
	if refused.Code != 2 || !strings.Contains(refused.Stderr, "overlap by a gutter") {
		t.Errorf("%+v", refused)
	}
}

func TestExportKeepsMapCachesMixedFormats(t *testing.T) {
	t.Parallel()
	p := dropinServe(t, rig.StartMapCache(t).Base, "")
	got, result := exportLayer(t, p, ".pmtiles", "--layer", "mixed", "--tiles", rig.TempFile(t, "tiles.txt", "4/8/5\n8/133/83\n"))
	formats := map[string]int{}
	for _, body := range got.Tiles {
		formats[http.DetectContentType(body)]++
	}
	if formats["image/png"] != 1 || formats["image/jpeg"] != 1 || !strings.Contains(result.Stderr, "several formats") {
		t.Errorf("%v: %+v", formats, result)
	}
}
