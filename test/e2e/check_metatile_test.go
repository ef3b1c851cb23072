package e2e

import (
	"fmt"
	"image"
	"image/png"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestCheckAsksForAWholeMetatileAndOffersTheWMS(t *testing.T) {
	t.Parallel()
	const maxWidth = 1000
	wms := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		width, _ := strconv.Atoi(r.FormValue("width"))
		height, _ := strconv.Atoi(r.FormValue("height"))
		if width > maxWidth {
			http.Error(w, "too wide", http.StatusBadRequest)
			return
		}
		_ = png.Encode(w, image.NewGray(image.Rect(0, 0, width, height))) // check would report a failure
	}))
	defer wms.Close()
	check := func(metatile int) rig.Result {
		config := fmt.Sprintf("layers: {a: {url: '%s/?srs=EPSG:3857&width=256&height=256&format=image/png&bbox={bbox}', metatile: %d, assemble: true}}", wms.URL, metatile)
		return rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config))
	}
	if got := check(2); got.Code != 0 || !strings.Contains(got.Stdout, "cut from a metatile of 2x2") || !strings.Contains(got.Stdout, "http://localhost:8090/wms\n") {
		t.Errorf("a block that the server draws: %+v", got)
	}
	if got := check(4); got.Code != 1 || !strings.Contains(got.Stdout, "lower metatile") {
		t.Errorf("a block that the server refuses: %+v", got)
	}
}
