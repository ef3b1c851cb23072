package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"foretile/test/rig"
)

func TestDashboardFollowsPurgesInEveryKindOfGrid(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, fmt.Sprintf(`
admin: {token: admin-secret}
prefetch: {model: none}
layers:
  streets: %[1]q
  globe: {url: %[1]q, grid: WorldCRS84Quad}
  national: {url: %[1]q, grid: {crs: "EPSG:25832", bbox: [200000, 5200000, 1224000, 6224000], levels: 4}}`, origin.Template()))
	p.Token = "admin-secret"
	page := openDashboard(t, p, "#layer=streets&view=1,0,0")
	page.awaitText("#sign-in", "admin.token")
	page.press("", p.Token+"\r")
	page.awaitTiles(".")

	for _, c := range []struct{ layer, view, berlin, soft string }{
		{"streets", "4,50,10", "4/8/5", "false"},
		{"globe", "3,50,10", "3/8/1", "true"},
		{"national", "2,5800000,750000", "2/2/1", "false"},
	} {
		page.show("layer=" + c.layer + "&view=" + c.view)
		berlin := fmt.Sprintf(`$('[data-tile="%s"] canvas')`, c.berlin)
		page.await(berlin)
		page.awaitTiles(".")
		old := dashboardEval[string](page, "($$('.tile canvas').forEach((canvas) => canvas.className = 'old'), "+berlin+".toDataURL())")
		origin.Redraw()
		origin.Forget()
		if run := rig.Run(t, "FORETILE_ADMIN_TOKEN="+p.Token, "purge", "--admin", p.Admin, "--layer", c.layer, "--bbox", purgeBerlin, "--soft="+c.soft); run.Code != 0 {
			t.Fatalf("the purge gave %+v", run)
		}
		page.await(fmt.Sprintf("%s.toDataURL() !== %q", berlin, old))
		// Where the dashboard cannot place the box, it asks for every tile of the level.
		if redrawn := dashboardEval[int](page, "$$('.tile canvas:not(.old)').length"); origin.Count() != 1 || redrawn != 1 && c.layer != "national" {
			t.Errorf("%s: %d tiles were redrawn, and the origin got %v", c.layer, redrawn, origin.Requests())
		}
	}
	if databases := rig.Eval[[]any](page.browser, t, "indexedDB.databases()"); len(databases) > 0 {
		t.Errorf("the dashboard stored %v", databases)
	}
	for query, want := range map[string]int{"layer=streets&since=-1": 400, "layer=streets&since=x": 400, "layer=none": 404, "layer=streets&since=0": 200} {
		if got := rig.Get(t, p.Admin+"/api/changes?"+query, "Authorization", "Bearer "+p.Token); got.Status != want {
			t.Errorf("%s gave %d %s", query, got.Status, got.Body)
		}
	}
	if got := rig.Get(t, p.Admin+"/api/changes?layer=streets"); got.Status != http.StatusUnauthorized {
		t.Errorf("with no token, the changes gave %d", got.Status)
	}
}
