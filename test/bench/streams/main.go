//go:build linux

// Streams holds thousands of streams of /{layer}/changes open to a foretile with the default config, each on a
// connection of its own. It times how long a purge takes to reach them all, and then purges 1,000 tiles a second.
// It exits 1 if a stream is lost or the proxy's peak RSS is not under 200 MiB.
//
//	go run ./test/bench/streams
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

const (
	rssTarget = 200 << 20
	// singlePurges are timed. The flood has floodTiles in each floodInterval.
	singlePurges              = 5
	floodTiles, floodInterval = 250, 250 * time.Millisecond
)

var (
	streams  = flag.Int("streams", 10_000, "streams to hold open, up to 12288")
	flood    = flag.Duration("flood", 10*time.Second, "how long to purge 1,000 tiles a second")
	only     = flag.String("run", "", "run only the protocols whose name matches this regular expression")
	fastPath = flag.Bool("fast-path", true, "the proxy's fast_path setting")
)

type protocol struct {
	name           string
	overTLS, http2 bool
}

var protocols = []protocol{{"HTTP/1.1", false, false}, {"HTTP/1.1, TLS", true, false}, {"HTTP/2, TLS", true, true}}

func main() {
	flag.Parse()
	chosen, err := regexp.Compile(*only)
	if err != nil || flag.NArg() > 0 || *streams < 1 || *streams > 12_288 {
		flag.Usage()
		os.Exit(2)
	}
	rig.Main(func(t testing.TB) {
		fmt.Println("| protocol | peak RSS, once open | a purge reaches all in: median, longest | peak RSS, after the flood | the flood's end reaches all in |\n|---|---|---|---|---|")
		for _, p := range protocols {
			if chosen.MatchString(p.name) {
				p.measure(t)
			}
		}
	})
}

func (p protocol) measure(t testing.TB) {
	config := fmt.Sprintf("fast_path: %t\nlayers: {streets: {url: %q}}\n", *fastPath, rig.StartOrigin(t).Template())
	var certificate *rig.Certificate
	if p.overTLS {
		certificate = rig.NewCertificate(t)
		config += certificate.Setting()
	}
	proxy := rig.Serve(t, config)
	all := openClients(t, p, proxy.Address(), certificate, *streams)
	defer all.close()
	whenOpen := proxy.PeakRSS()

	random := rand.New(rand.NewPCG(1, 2))
	reach := func(tiles int) time.Duration {
		began := time.Now()
		all.await(t, purge(t, proxy, random, tiles))
		return time.Since(began).Round(time.Millisecond)
	}
	var times []time.Duration
	for range singlePurges {
		time.Sleep(time.Second) // so that each comes to an idle proxy
		times = append(times, reach(1))
	}
	slices.Sort(times)
	ticker := time.NewTicker(floodInterval)
	defer ticker.Stop()
	for range *flood / floodInterval {
		purge(t, proxy, random, floodTiles)
		<-ticker.C
	}
	floodsEnd := reach(floodTiles)

	peak := proxy.PeakRSS()
	fmt.Printf("| %s | %d MiB | %v, %v | %d MiB | %v |\n", p.name, whenOpen>>20, times[singlePurges/2], times[singlePurges-1], peak>>20, floodsEnd)
	if open := proxy.Stats().Streams.Open; open != *streams {
		t.Errorf("%s: only %d streams are still open", p.name, open)
	}
	if peak >= rssTarget {
		t.Errorf("%s: peak RSS is not under %d MiB", p.name, rssTarget>>20)
	}
	if code := proxy.Stop(); code != 0 {
		t.Errorf("%s: SIGTERM gave exit code %d", p.name, code)
	}
}

// purge purges tiles that are scattered over Germany, and returns the layer's new version.
func purge(t testing.TB, proxy *rig.Proxy, random *rand.Rand, tiles int) int64 {
	list := make([]string, tiles)
	for i := range list {
		list[i] = fmt.Sprintf(`"16/%d/%d"`, 33_900+random.IntN(1500), 20_800+random.IntN(2000))
	}
	request := `{"layer": "streets", "tiles": [` + strings.Join(list, ",") + `]}`
	response, err := rig.Client.Post(proxy.Admin+"/api/purge", "application/json", strings.NewReader(request))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var answer struct{ Version int64 }
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("a purge gave %d: %v", response.StatusCode, err)
	}
	return answer.Version
}
