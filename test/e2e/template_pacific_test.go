package e2e

import (
	"testing"

	"foretile/test/rig"
)

func TestATemplateGridMayRunFrom0To360Degrees(t *testing.T) {
	t.Parallel()
	layer := `url: "` + rig.StartOrigin(t).Template() + `", grid: {crs: "EPSG:4326", bbox: [0, -90, 360, 90], levels: 4}`
	proxy := rig.Serve(t, `
prefetch: {model: none}
layers:
  whole: {`+layer+`}
  americas: {`+layer+`, bounds: [-130, -60, -50, 60]}
  atlantic: {`+layer+`, bounds: [-40, -60, 20, 60]}
`)
	// A column of level 3 is 45 degrees wide.
	shapesExpect(t, proxy, "200 MISS", "/whole/3/1/1.png", "/whole/3/5/1.png", "/americas/3/5/1.png", "/atlantic/3/0/1.png", "/atlantic/3/7/1.png")
	shapesExpect(t, proxy, "404", "/americas/3/1/1.png", "/americas/3/7/1.png", "/atlantic/3/5/1.png")
	purgeLayer(t, proxy, "whole", "--bbox", "-100,20,-99,21")
	dropinExpect(t, proxy, "/whole/3/1/1.png", "200 HIT")
	dropinExpect(t, proxy, "/whole/3/5/1.png", "200 MISS")
}
