package e2e

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestDiskHitsEnterAFullMemoryAtTheSecondRequest(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(30 << 10)
	proxy := rig.Serve(t, fmt.Sprintf("cache: {memory: {size: 1MiB, policy: lru}, disk: {path: %q}}\n%s", t.TempDir(), layerConfig(origin.Template())))
	path := func(i int) string { return fmt.Sprintf("/10/%d/0.png", i%300) }
	askAtOnce(t, proxy, 300, path)()
	rig.Eventually(t, "the writes", func() bool { return proxy.Tier("disk").Tiles == 300 })
	// These share buffers, which must never mix two tiles up.
	for i, answer := range askAtOnce(t, proxy, 600, path)() {
		if answer.Cache() != "HIT" || !bytes.Equal(answer.Body, origin.Body(path(i))) {
			t.Fatalf("%s is a %s of %q", path(i), answer.Cache(), rig.PNGLabel(answer.Body))
		}
	}
	const fresh = "/11/0/0.png"
	expectAnswer(t, proxy, fresh, 200, "MISS")
	askAtOnce(t, proxy, 100, func(i int) string { return fmt.Sprintf("/12/%d/0.png", i) })()
	for _, tier := range []string{"disk", "disk", "memory"} {
		if status := proxy.Get(fresh).Header.Get("Cache-Status"); !strings.HasSuffix(status, "detail="+tier) {
			t.Errorf("Cache-Status is %q, want %s", status, tier)
		}
	}
}
