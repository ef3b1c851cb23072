package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// upgradeShared is added to every config. Without prefetch, each fetch belongs to a request.
const upgradeShared = "\nprefetch: {model: none}\nfast_path: %v\n"

// upgradeCorrections are what the release got wrong. In a step whose title starts so, the pattern is replaced.
var upgradeCorrections = []struct{ title, pattern, right string }{
	// The origin allows browsers less than it allows a shared cache.
	{"/a/5/16/11.png?do=header:Cache-Control:max-age=0,s-maxage=3600", `max-age=~600`, "max-age=~0"},
	// Cache-Status names a revalidation, and a status of the origin's that is not the client's.
	{"/a/5/16/11.png?do=revalidate (second", `fwd=uri-miss`, "fwd=stale; fwd-status=304"},
	{"/a/5/16/11.png?do=status:410", `fwd=uri-miss`, "$0; fwd-status=410"},
	{"/streets/6/2/2.png | If-None-Match: *", `fwd=uri-miss`, "$0; fwd-status=200"},
	// Every pass-through has a reason.
	{"", `fwd=bypass\b`, "$0; detail=REASON"},
	// This layer's time=now moves.
	{"/wms/5/16/11.png", `(max-age|ttl)=~\d+`, "$1=~0"},
	{"/wms/22/1/4194303", `(max-age|ttl)=~\d+`, "$1=~0"},
	{"check", `(layer wms: .* fresh for )24h`, "${1}1m"},
	// These messages are now plainer.
	{"check", `found in (.+, .+)`, "found in the grids $1"},
	{"check", `found in (\S+(?: \(also as XYZ\))?\n)`, "found in the grid $1"},
	{"check", `its documents name (.*); requests go to the origin instead`, "its documents advertise $1; foretile fetches from the URL that you gave"},
	{"check", `(origin \S+/(?:geoserver|far\.json)\?)REDACTED`, "${1}map=a&REDACTED"},
	{"check", `(origin \S+/wms\?)REDACTED`, "${1}map=a&SERVICE=WMS&REQUEST=GetCapabilities&REDACTED"},
}

var upgradeBypassReason = regexp.MustCompile(`(fwd=bypass; detail=)[a-z-]+`)

func upgradeCorrect(title, text string) string {
	for _, c := range upgradeCorrections {
		if strings.HasPrefix(title, c.title) {
			text = regexp.MustCompile(c.pattern).ReplaceAllString(text, c.right)
		}
	}
	return text
}

// TestUpgradeAnswersAsTheReleaseDid sends upgradeCases to the release and then, on the same
// ports, to the current build. Clients and origins must not be able to tell the two apart.
func TestUpgradeAnswersAsTheReleaseDid(t *testing.T) {
	t.Parallel()
	release, current := rig.Release(t), rig.Current(t)
	for _, c := range upgradeCases {
		for _, fastPath := range []bool{true, false} {
			t.Run(fmt.Sprint(c.name, "/fast_path=", fastPath), func(t *testing.T) {
				t.Parallel()
				scene := newUpgradeScene(t, c.config)
				config := scene.expand(c.config) + fmt.Sprintf(upgradeShared, fastPath)
				proxy := release.Serve(t, config)
				upgradeAwaitDiscovery(t, proxy, config, 0)
				want := scene.play(proxy, c)
				proxy.Kill()
				scene.received()
				logged := len(proxy.Log())
				proxy.Build = current
				proxy.SetConfig(scene.expand(c.config) + "\n  " + c.addedLayers + fmt.Sprintf(upgradeShared, fastPath))
				proxy.Start()
				upgradeAwaitDiscovery(t, proxy, config, logged)
				got := scene.play(proxy, c)
				for i := range want {
					upgradeCompare(t, want[i].title, upgradeCorrect(want[i].title, want[i].text), upgradeBypassReason.ReplaceAllString(got[i].text, "${1}REASON"))
				}
				if !slices.ContainsFunc(want, func(s upgradeStep) bool { return strings.Contains(s.text, c.shows) }) {
					t.Errorf("no answer of the release shows %q, so this case has lost its point", c.shows)
				}
			})
		}
	}
}

func TestUpgradeCheckReportsAsTheReleaseDid(t *testing.T) {
	t.Parallel()
	release, current := rig.Release(t), rig.Current(t)
	took := regexp.MustCompile(`\b[0-9.]+ ?(µs|ms|s)\b`)
	for _, c := range upgradeCases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			config := rig.TempFile(t, "foretile.yaml", newUpgradeScene(t, c.config).expand(c.config))
			// A layer that only the WMS offers now has tiles that we encode, and is tried at a level with a whole metatile.
			cutLayer := "topp:draft"
			if strings.Contains(c.config, "SERVICE=WMS") {
				cutLayer = ".*"
			}
			cutTile := regexp.MustCompile(`(layer ` + cutLayer + `: tile )\S+ (is \S+, )\d+ bytes(.*fresh for \w+)(, cut from a metatile of 4x4)?`)
			for _, flag := range []string{"--offline=false", "--offline", "--quiet"} {
				report := func(build rig.Build) string {
					result := build.Run(t, "check", "--config", config, flag)
					if result.Code > 1 {
						t.Errorf("%s: %+v", build.Path, result)
					}
					text := cutTile.ReplaceAllString(took.ReplaceAllString(result.Stdout, "TIME"), "${1}Z/X/Y ${2}SIZE${3}")
					return fmt.Sprintf("exit code %d\n%s", result.Code, upgradeAddedLines.ReplaceAllString(text, ""))
				}
				upgradeCompare(t, "check "+flag, upgradeCorrect("check", report(release)), report(current))
			}
		})
	}
}

// upgradeAddedLines are those that the release lacked: a setting, a warning, a note, and the URLs for Cesium, OGC API and other grids.
var upgradeAddedLines = regexp.MustCompile(`(?m)^ +assemble: false\n|^  per_client:\n +burst: .*\n|^warn  layer terrain: Cesium terrain has two tiles.*\n` +
	`|^  Note  +A GetMap of a whole view.*\n|^  Cesium  .*\n|^  OGC API  +GDAL: .*\n +OpenLayers: .*\n|^\nLayer .*, in EPSG:\d+\n  WMTS .*\n`)

type upgradeStep struct{ title, text string }

// play sends each request twice, since the second may be a hit, and so take another way through the proxy.
func (s *upgradeScene) play(proxy *rig.Proxy, c upgradeCase) (steps []upgradeStep) {
	// The clock decides when documents are fetched again, so those fetches are compared as one set.
	documents := s.received()
	for _, line := range c.lines() {
		etag := ""
		for _, turn := range []string{"first", "second"} {
			answer := upgradeSend(s.t, proxy.URL, strings.ReplaceAll(s.expand(line), "$ETAG", etag))
			etag = answer.Header.Get("Etag")
			isDocument := answer.Header.Get("Cache-Control") == "private, no-cache" && answer.Cache() != "" && answer.Cache() != "BYPASS"
			if isDocument {
				answer.Header.Set("X-Cache", "HIT, MISS or STALE")
				answer.Header.Set("Cache-Status", "the same")
			}
			fetches := s.received()
			if isDocument {
				documents = append(documents, fetches...)
			}
			fetches = slices.DeleteFunc(fetches, func(fetch string) bool { return slices.Contains(documents, fetch) })
			steps = append(steps, upgradeStep{line + " (" + turn + " time)", upgradeDescribe(answer) + "\n" + strings.Join(fetches, "\n")})
		}
	}
	slices.Sort(documents)
	return append(steps, upgradeStep{"fetches of documents", strings.Join(slices.Compact(documents), "\n")}, upgradeStep{"/api/layers", upgradeLayers(s.t, proxy)})
}
