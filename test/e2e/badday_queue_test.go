package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// stepOrigin answers one request for each value that is sent to the channel.
func stepOrigin(origin *rig.Origin) chan<- struct{} {
	steps := make(chan struct{})
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		select {
		case <-steps:
			healthy(w, r)
		case <-r.Context().Done():
		}
	})
	return steps
}

func awaitQueue(t *testing.T, proxy *rig.Proxy, queued int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(queued, " fetches to queue"), func() bool { return proxy.Stats().Origins[0].Queued == queued })
}

func sendFrom(t *testing.T, proxy *rig.Proxy, address, agent, path string) {
	sendRaw(t, proxy, fmt.Sprintf("GET %s HTTP/1.1\r\nHost: tiles\r\nX-Forwarded-For: %s\r\nUser-Agent: %s\r\n\r\n", path, address, agent))
}

// The scraper changes its user agent, and its address within one /64, to no avail.
func TestAMissIsServedInTheNextRoundWhateverAnotherHasQueued(t *testing.T) {
	origin := rig.StartOrigin(t)
	steps := stepOrigin(origin)
	proxy := rig.Serve(t, "trusted_proxies: [127.0.0.1]\n"+layerConfig(origin.Template()))
	for x := range 1500 {
		sendFrom(t, proxy, fmt.Sprintf("2001:db8::%x", x), fmt.Sprint("agent-", x), fmt.Sprintf("/12/%d/0.png", x))
	}
	awaitQueue(t, proxy, 1500-32)
	sendFrom(t, proxy, "2001:db8:0:1::1", "browser", "/3/2/1.png")
	awaitQueue(t, proxy, 1501-32)
	steps <- struct{}{}
	steps <- struct{}{}
	rig.Eventually(t, "two more fetches", func() bool { return origin.Count() == 34 })
	if !slices.ContainsFunc(origin.Requests(), func(r rig.Request) bool { return r.URL == "/3/2/1.png" }) {
		t.Error("the other client's tile was not among them")
	}
}

func TestAFullQueueStillTakesALighterClient(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	release := holdOrigin(origin, nil)
	proxy := rig.Serve(t, "trusted_proxies: [127.0.0.1]\nupstream: {max_requests: 2, max_queue: 8}\n"+layerConfig(origin.Template()))
	heavy := askAtOnce(t, proxy, 10, rowTile)
	awaitQueue(t, proxy, 8)
	go func() {
		defer release()
		rig.Eventually(t, "a refusal", func() bool { return proxy.Stats().Origins[0].Rejected > 0 })
	}()
	expectAnswer(t, proxy, "/3/2/1.png", 200, "MISS", "X-Forwarded-For", "192.0.2.7")
	if refused := slices.DeleteFunc(heavy(), func(a rig.Answer) bool { return a.Status == 200 }); len(refused) != 1 || refused[0].Status != 503 {
		t.Errorf("the heavy client's failures are %v", refused)
	}
}

func TestAHangingLayerLeavesRoomForItsHostsOthers(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasPrefix(r.URL.Path, "/stuck") {
			rig.Hang(w, r, nil)
		} else {
			healthy(w, r)
		}
	})
	proxy := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nupstream: {timeout: 1h}\nlayers: {stuck: '%[1]s/stuck/{z}/{x}/{y}.png', well: '%[1]s/{z}/{x}/{y}.png'}", origin.URL))
	for x := range 40 {
		sendFrom(t, proxy, "", "", "/stuck"+rowTile(x))
	}
	awaitQueue(t, proxy, 12)
	rig.Eventually(t, "the layer to be reported", func() bool {
		expectAnswer(t, proxy, "/well"+fmt.Sprintf("/20/%d/0.png", origin.Count()), 200, "MISS")
		s := proxy.Stats().Origins[0]
		return s.Healthy && len(s.FailingLayers) == 1 && s.FailingLayers[0].Layer == "stuck"
	})
}
