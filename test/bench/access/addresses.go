package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"

	"foretile/test/rig"
)

const (
	addresses = 1_000_000
	// mostAddedMiB allows for the table's 2.1 MiB, and for the collector's room beside it.
	mostAddedMiB = 8
)

// measureAddresses compares the memory of two proxies, each after one hit from each of a million IPv6 networks.
func measureAddresses(t testing.TB) {
	origin := rig.StartOrigin(t)
	origin.SetSize(100)
	peakWith := func(limits string) int64 {
		proxy := rig.Serve(t, fmt.Sprintf("trusted_proxies: 127.0.0.1\nprefetch: {model: none}\nlayers: {streets: %q}\n%s", origin.Template(), limits))
		defer proxy.Stop()
		proxy.Get(tilePath(0))
		askFromEachAddress(t, proxy)
		return proxy.PeakRSS() >> 20
	}
	without, with := peakWith(""), peakWith("limits: {per_client: {requests: 200, misses: 20}}")
	fmt.Printf("\nPeak RSS after %d addresses: %d MiB with limits, and %d MiB without\n", addresses, with, without)
	if with-without > mostAddedMiB {
		t.Errorf("the limits may add at most %d MiB", mostAddedMiB)
	}
}

func askFromEachAddress(t testing.TB, proxy *rig.Proxy) {
	conn, err := net.Dial("tcp", proxy.Address())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	go func() {
		out := bufio.NewWriter(conn)
		for i := range addresses {
			fmt.Fprintf(out, "GET %s HTTP/1.1\r\nHost: tiles\r\nX-Forwarded-For: 2001:db8:%x:%x::1\r\n\r\n", tilePath(0), i>>16, i&0xffff)
		}
		_ = out.Flush() // a failure shows as a missing answer
	}()
	in := bufio.NewReader(conn)
	for i := range addresses {
		response, err := http.ReadResponse(in, nil)
		if err != nil || response.StatusCode != http.StatusOK {
			t.Fatalf("address %d: %v %v", i, response, err)
		}
		_, _ = io.Copy(io.Discard, response.Body)
		response.Body.Close()
	}
}
