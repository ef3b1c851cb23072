//go:build linux

package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A generator loads a server at full speed, and checks the answers. It calls begin where its count of requests begins.
type generator func(b *bench, s *server, l load, begin func()) (requests float64, took time.Duration)

// sample is one measurement at full speed.
type sample struct{ cpuMicros, perSecond, fetchShare float64 }

func (b *bench) saturate(s *server, l load) sample {
	generate := l.generator
	if generate == nil {
		generate = (*bench).wrk
	}
	var before map[int]time.Duration
	var fetches int64
	processes := s.processes()
	requests, took := generate(b, s, l, func() { before, fetches = cpuTimes(processes), originFetches.Load() })
	time.Sleep(100 * time.Millisecond) // work that was put off counts too
	var cpu time.Duration
	for pid, after := range cpuTimes(processes) {
		cpu += after - before[pid]
	}
	fetches = originFetches.Load() - fetches
	if l.missEvery > 0 && float64(fetches) < 0.95*requests/float64(l.missEvery) {
		t.Fatalf("%s fetched %d tiles for %.0f requests, of which one in %d should be a miss", s.name, fetches, requests, l.missEvery)
	}
	return sample{float64(cpu.Microseconds()) / requests, requests / took.Seconds(), float64(fetches) / requests}
}

// checkBytes is for the generators that report only a total, which may have other bytes too. store checks each tile exactly.
func checkBytes(s *server, l load, requests, received float64) {
	size, inProgress := len(tileBodies[l.layer]), float64(s.connections()*s.streams())
	if l.paths == nil && received < (requests-inProgress)*float64(size) {
		t.Fatalf("%s sent %.0f bytes for %.0f tiles of %d", s.name, received, requests, size)
	}
}

// wrkRuns keeps each run's new tiles apart from the last one's.
var wrkRuns int

func (b *bench) wrk(s *server, l load, begin func()) (requests float64, took time.Duration) {
	wrkRuns++
	pathsFile := s.dir + "/paths"
	check(os.WriteFile(pathsFile, []byte(strings.Join(l.paths, "\n")), 0o644))
	begin()
	text := output("wrk", "-t1", fmt.Sprint("-c", s.connections()), fmt.Sprint("-d", int(b.length.Seconds())), "-s", s.render("load.lua", nil), s.url(), "--",
		l.prefix(s), browserHeaders, strconv.Itoa(l.tiles), strconv.Itoa(l.missEvery), strconv.Itoa(wrkRuns), l.query, pathsFile)
	var micros, failed int64
	var received float64
	_, result, _ := strings.Cut(text, "RESULT")
	if _, err := fmt.Sscan(result, &requests, &micros, &failed, &received); err != nil || failed > 0 || requests == 0 {
		t.Fatalf("requests to %s failed:\n%s", s.name, text)
	}
	checkBytes(s, l, requests, received)
	return requests, time.Duration(micros) * time.Microsecond
}

var h2loadResult = regexp.MustCompile(`(?s) ([1-9]\d*) succeeded, 0 failed, 0 errored, 0 timeout.* 0 3xx, 0 4xx, 0 5xx.*\((\d+)\) data`)

// h2load cannot make misses, since all its connections ask for the same URLs. Its handshakes are not measured.
func (b *bench) h2load(s *server, l load, begin func()) (requests float64, took time.Duration) {
	urlsFile := s.dir + "/urls"
	check(os.WriteFile(urlsFile, []byte(s.url()+strings.Join(l.allPaths(s), "\n"+s.url())), 0o644))
	cmd := exec.Command("h2load", fmt.Sprint("-c", s.connections()), fmt.Sprint("-m", s.streams()), fmt.Sprint("-D", int(b.length.Seconds())),
		"--warm-up-time=100ms", "--tls13-ciphers="+cipher, "-i", urlsFile, "-H", ":authority: "+host)
	for _, field := range browserFields {
		cmd.Args = append(cmd.Args, "-H", field.Name+": "+field.Value)
	}
	if !s.http2 {
		cmd.Args = append(cmd.Args, "--h1", "-H", "connection: keep-alive")
	}
	lines := bufio.NewScanner(must(cmd.StdoutPipe()))
	cmd.Stderr = cmd.Stdout
	check(cmd.Start())
	const started = "Main benchmark duration is started"
	var text strings.Builder
	for lines.Scan() {
		if strings.HasPrefix(lines.Text(), started) {
			begin()
		}
		fmt.Fprintln(&text, lines.Text())
	}
	result := h2loadResult.FindStringSubmatch(text.String())
	if err := cmd.Wait(); err != nil || result == nil {
		t.Fatalf("requests to %s failed:\n%s", s.name, &text)
	}
	wanted := []string{started, "Application protocol: " + s.alpn()}
	if s.tls {
		wanted = append(wanted, "TLS Protocol: TLSv1.3", "Cipher: "+cipher)
	}
	for _, line := range wanted {
		if !strings.Contains(text.String(), line) {
			t.Fatalf("h2load did not report %q of %s:\n%s", line, s.name, &text)
		}
	}
	requests = must(strconv.ParseFloat(result[1], 64))
	checkBytes(s, l, requests, must(strconv.ParseFloat(result[2], 64)))
	return requests, b.length
}

// ownClients works as h2load does: each connection reads what has come, and then replaces all finished requests in one write.
func (b *bench) ownClients(s *server, l load, begin func()) (requests float64, took time.Duration) {
	clients, paths := dial(s, l), l.allPaths(s)
	defer hangUp(clients)
	warmUp(clients, paths[0])
	var sent atomic.Int64
	next := func() string {
		n := int(sent.Add(1))
		if l.missEvery > 0 && n%l.missEvery == 0 {
			return l.newPath(s)
		}
		return paths[n%len(paths)]
	}
	begin()
	start := time.Now()
	var running sync.WaitGroup
	for _, c := range clients {
		running.Go(func() {
			for {
				for c.underWay < s.streams() && time.Since(start) < b.length {
					c.request(next(), 0)
				}
				if c.underWay == 0 {
					return
				}
				c.flush()
				c.receive(func(time.Duration) {})
			}
		})
	}
	running.Wait()
	return float64(sent.Load()), time.Since(start)
}
