//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"foretile/test/rig"
)

// A layer's name is the size of its tiles.
var tileBodies = map[string][]byte{"k1": rig.PNG("k1", 1<<10), "k20": rig.PNG("k20", 20<<10), "k100": rig.PNG("k100", 100<<10)}

// originFetches shows whether the requests of a measurement were hits.
var originFetches atomic.Int64

func startOrigin() (address string) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			originFetches.Add(1)
			layer, _, _ := strings.Cut(r.URL.Path[1:], "/")
			w.Header().Set("Content-Type", "image/png")
			w.Header().Set("Cache-Control", "max-age=86400")
			w.Header().Set("Content-Length", strconv.Itoa(len(tileBodies[layer])))
			_, _ = w.Write(tileBodies[layer])
		}))
	}()
	return listener.Addr().String()
}

// serveFloor is the least that an ordinary Go server can do: read, then write fixed bytes.
func serveFloor(address string) {
	answers := map[string][]byte{}
	for layer, body := range tileBodies {
		answers[layer] = fmt.Appendf(nil, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	}
	listener := must(net.Listen("tcp", address))
	for {
		socket := must(listener.Accept())
		go func() {
			defer socket.Close()
			for buffer := make([]byte, 2048); ; {
				if _, err := socket.Read(buffer); err != nil {
					return
				}
				layer, _, _ := bytes.Cut(buffer[len("GET /"):], []byte("/"))
				_, _ = socket.Write(answers[string(layer)])
			}
		}()
	}
}
