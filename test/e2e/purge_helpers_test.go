package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// Berlin's box holds purgeInside, and not purgeOutside, which is in Paris.
const (
	purgeBerlin  = "13.3,52.4,13.5,52.6"
	purgeInside  = "/streets/10/550/335.png"
	purgeOutside = "/streets/10/518/352.png"
)

// purgeConfig has one layer, streets, and no prefetch, so that every fetch is one that the test caused.
func purgeConfig(origin *rig.Origin) string {
	return fmt.Sprintf(`
prefetch: {model: none}
cache: {redis: {timeout: 2s}}
layers:
  streets: {url: "%s/{z}/{x}/{y}{r}.png", params: [style], zoom: 0-18}
`, origin.URL)
}

// purgeVerb runs purge or seed against a proxy's layer streets.
func purgeVerb(t *testing.T, p *rig.Proxy, verb string, flags ...string) rig.Result {
	t.Helper()
	return rig.Run(t, slices.Concat([]string{verb, "--admin", p.Admin, "--layer", "streets"}, flags)...)
}

// purgeNow runs a purge that must succeed.
func purgeNow(t *testing.T, p *rig.Proxy, flags ...string) {
	t.Helper()
	purgeLayer(t, p, "streets", flags...)
}

// purgeCall sends a request to the admin API, and returns the status and the decoded answer.
func purgeCall[T any](t testing.TB, p *rig.Proxy, method, path, body string) (status int, answer T) {
	t.Helper()
	request, err := http.NewRequest(method, p.Admin+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := rig.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	if err := json.NewDecoder(bytes.NewReader(text)).Decode(&answer); err != nil {
		t.Fatalf("%s %s gave %d %q", method, path, response.StatusCode, text)
	}
	return response.StatusCode, answer
}

// purgeDrawing returns the origin's version in a tile that the proxy serves.
func purgeDrawing(t *testing.T, p *rig.Proxy, path string) string {
	t.Helper()
	answer := p.Get(path)
	if answer.Status != http.StatusOK {
		t.Fatalf("%s gave %d %q", path, answer.Status, answer.Body)
	}
	label := rig.PNGLabel(answer.Body)
	return label[strings.LastIndexByte(label, ' ')+1:]
}

func purgeExpect(t *testing.T, p *rig.Proxy, version int, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if got := purgeDrawing(t, p, path); got != fmt.Sprint(version) {
			t.Errorf("%s%s is at version %s, want %d", p.URL, path, got, version)
		}
	}
}

// purgeAwaitTiles waits until a lower tier holds a number of tiles.
func purgeAwaitTiles(t *testing.T, p *rig.Proxy, tier string, tiles uint64) {
	t.Helper()
	rig.Eventually(t, "tiles to reach "+tier, func() bool {
		var written uint64
		for _, found := range p.Stats().Tiers {
			if found.Name == tier {
				written += found.Writes
			}
		}
		return written >= tiles
	})
}

func purgeAwaitRules(t *testing.T, p *rig.Proxy, rules int) {
	t.Helper()
	rig.Eventually(t, "the proxy to learn of the purge", func() bool { return p.Stats().Purge.Rules >= rules })
}
