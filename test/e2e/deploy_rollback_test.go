package e2e

import (
	"testing"

	"foretile/test/rig"
)

// This holds "Going back" in docs/upgrading.md to what the release does.
func TestGoingBackToTheReleaseUndoesNoPurge(t *testing.T) {
	t.Parallel()
	release := rig.Release(t)
	for tier, keptTile := range map[string]string{"disk": "MISS", "redis": "HIT"} {
		t.Run(tier, func(t *testing.T) {
			t.Parallel()
			origin, place := rig.StartOrigin(t), t.TempDir()
			if tier == "redis" {
				place = rig.StartRedis(t).URL
			}
			const purged, kept = "/streets/5/17/10.png", "/streets/5/3/3.png"
			p := rig.Serve(t, purgeConfig(origin), "--"+tier, place)
			purgeExpect(t, p, 0, purged, kept)
			rig.Eventually(t, "the tiles to be written", func() bool { return p.Tier(tier).Writes == 2 })
			version := origin.Redraw()
			if result := purgeVerb(t, p, "purge", "--bbox", "13.3,52.4,13.5,52.6"); result.Code != 0 {
				t.Fatalf("purge gave %+v", result)
			}
			p.Stop()

			p.Build = release
			p.Start()
			purgeExpect(t, p, version, purged)
			expectAnswer(t, p, kept, 200, keptTile)
		})
	}
}
