package e2e

import (
	"bytes"
	"fmt"
	"testing"

	"foretile/test/rig"
)

// The release took terrain in degrees for web mercator, but each tile that it stored is the right one for its URL.
func TestUpgradeFindsTerrainAndPurgesItAtItsTruePlace(t *testing.T) {
	t.Parallel()
	release := rig.Release(t)
	origin := describedOrigin(t, map[string]string{
		"/dem/layer.json": `{"format":"quantized-mesh-1.0","scheme":"tms","projection":"EPSG:4326","tiles":["{z}/{x}/{y}.terrain"]}`,
	})
	config := dropinConfig(origin.URL+"/dem/layer.json", fmt.Sprintf("cache: {disk: {path: %q}}", t.TempDir()))
	proxy := release.StartProxy(t, "serve", "--config", rig.TempFile(t, "foretile.yaml", config))
	dropinAwaitLog(t, proxy, "layers discovered")
	const path = "/dem/2/3/2.terrain" // from 45 degrees west to 0, and from the equator to 45 north
	stored := dropinExpect(t, proxy, path, "200 MISS")
	rig.Eventually(t, "the tile to be written", func() bool { return proxy.Tier("disk").Writes > 0 })
	proxy.Stop()

	proxy.Build = rig.Current(t)
	proxy.Start()
	if got := dropinExpect(t, proxy, path, "200 HIT"); !bytes.Equal(got.Body, stored.Body) {
		t.Errorf("got the tile %.100q", got.Body)
	}
	purgeLayer(t, proxy, "layer", "--bbox", "-20,20,-19,21")
	dropinExpect(t, proxy, path, "200 MISS")
}
