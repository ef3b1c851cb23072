//go:build linux

package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	connections = 64
	usualTiles  = 2000
)

// browserHeaders are what Chromium sends for a tile from another site.
const browserHeaders = "Host: tiles.example.org\r\nConnection: keep-alive\r\nsec-ch-ua-platform: \"Linux\"\r\n" +
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36\r\n" +
	"sec-ch-ua: \"Chromium\";v=\"140\", \"Not=A?Brand\";v=\"24\"\r\nsec-ch-ua-mobile: ?0\r\n" +
	"Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8\r\nOrigin: https://www.example.org\r\n" +
	"Sec-Fetch-Site: cross-site\r\nSec-Fetch-Mode: cors\r\nSec-Fetch-Dest: image\r\nReferer: https://www.example.org/\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\nAccept-Language: en-US,en;q=0.9\r\n\r\n"

// load is a kind of traffic.
type load struct {
	layer     string
	query     string // with its ?
	tiles     int    // stored beforehand
	missEvery int    // one request in this many is for a new tile; 0 for none
	http2     bool
	// paths, if set, are those of the stored tiles, in place of the layer's.
	paths []string
}

func (l load) prefix(s *server) string {
	return strings.Replace(cmp.Or(s.prefix, "/LAYER"), "LAYER", l.layer, 1)
}

func (l load) path(s *server, i int) string {
	if l.paths != nil {
		return l.paths[i]
	}
	rows := 40
	if l.tiles > usualTiles {
		rows = 1000
	}
	return fmt.Sprintf("%s/12/%d/%d.png%s", l.prefix(s), 2000+i/rows, 1300+i%rows, l.query)
}

func (s *server) url() string {
	if s.certificate != "" {
		return "https://" + s.address
	}
	return "http://" + s.address
}

// store asks for each of the load's tiles, and checks its length.
func (b *bench) store(s *server, l load) {
	transport := &http.Transport{MaxIdleConnsPerHost: connections, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}} // our own, on loopback
	defer transport.CloseIdleConnections()
	clients, ctx := errgroup.WithContext(context.Background())
	clients.SetLimit(16)
	for i := 0; i < l.tiles && ctx.Err() == nil; i++ {
		request := must(http.NewRequestWithContext(ctx, http.MethodGet, s.url()+l.path(s, i), nil))
		request.Host = "tiles.example.org" // part of Varnish's key
		clients.Go(func() error {
			response, err := transport.RoundTrip(request)
			if err != nil {
				return err
			}
			defer response.Body.Close()
			n, _ := io.Copy(io.Discard, response.Body)
			if response.StatusCode != http.StatusOK || l.paths == nil && int(n) != len(tileBodies[l.layer]) {
				return fmt.Errorf("%s answered %s with %s and %d bytes", s.name, request.URL.Path, response.Status, n)
			}
			return nil
		})
	}
	check(clients.Wait())
}

// sample is one measurement at full speed.
type sample struct{ cpuMicros, perSecond, fetchShare float64 }

func (b *bench) saturate(s *server, l load) sample {
	generate := b.wrk
	if l.http2 {
		generate = b.h2load
	}
	cpu, fetches := s.cpu(), originFetches.Load()
	requests, took := generate(s, l)
	time.Sleep(100 * time.Millisecond) // work that was put off counts too
	return sample{float64((s.cpu() - cpu).Microseconds()) / requests, requests / took.Seconds(), float64(originFetches.Load()-fetches) / requests}
}

// wrkRuns keeps each run's new tiles apart from the last one's.
var wrkRuns int

func (b *bench) wrk(s *server, l load) (requests float64, took time.Duration) {
	wrkRuns++
	pathsFile := s.dir + "/paths"
	check(os.WriteFile(pathsFile, []byte(strings.Join(l.paths, "\n")), 0o644))
	text := output("wrk", "-t1", fmt.Sprint("-c", connections), fmt.Sprint("-d", int(b.length.Seconds())), "-s", s.render("load.lua", nil), s.url(), "--",
		l.prefix(s), browserHeaders, strconv.Itoa(l.tiles), strconv.Itoa(l.missEvery), strconv.Itoa(wrkRuns), l.query, pathsFile)
	var micros, failed int64
	_, result, _ := strings.Cut(text, "RESULT")
	if _, err := fmt.Sscan(result, &requests, &micros, &failed); err != nil || failed > 0 || requests == 0 {
		t.Fatalf("requests to %s failed:\n%s", s.name, text)
	}
	return requests, time.Duration(micros) * time.Microsecond
}

var h2loadResult = regexp.MustCompile(`(?s)protocol: h2.* (\d+) succeeded, 0 failed`)

func (b *bench) h2load(s *server, l load) (requests float64, took time.Duration) {
	var urls strings.Builder
	for i := range l.tiles {
		fmt.Fprintln(&urls, s.url()+l.path(s, i))
	}
	check(os.WriteFile(s.dir+"/urls", []byte(urls.String()), 0o644))
	args := []string{"-c8", fmt.Sprint("-m", connections/8), fmt.Sprint("-D", int(b.length.Seconds())), "-i", s.dir + "/urls"}
	for _, line := range strings.Split(strings.TrimSpace(browserHeaders), "\r\n")[2:] { // HTTP/2 has no Host or Connection
		args = append(args, "-H", line)
	}
	text := output("h2load", args...)
	result := h2loadResult.FindStringSubmatch(text)
	if result == nil {
		t.Fatalf("requests to %s failed:\n%s", s.name, text)
	}
	return must(strconv.ParseFloat(result[1], 64)), b.length
}
