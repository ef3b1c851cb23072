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
	"path/filepath"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

const (
	host       = "tiles.example.org"
	usualTiles = 2000
)

// browserHeaders are what Chromium sends for a tile from another site.
const browserHeaders = "Host: " + host + "\r\nConnection: keep-alive\r\nsec-ch-ua-platform: \"Linux\"\r\n" +
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36\r\n" +
	"sec-ch-ua: \"Chromium\";v=\"140\", \"Not=A?Brand\";v=\"24\"\r\nsec-ch-ua-mobile: ?0\r\n" +
	"Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8\r\nOrigin: https://www.example.org\r\n" +
	"Sec-Fetch-Site: cross-site\r\nSec-Fetch-Mode: cors\r\nSec-Fetch-Dest: image\r\nReferer: https://www.example.org/\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\nAccept-Language: en-US,en;q=0.9\r\n\r\n"

// load is a kind of traffic.
type load struct {
	layer     string
	query     string    // with its ?
	tiles     int       // stored beforehand
	missEvery int       // one request in this many is for a new tile; 0 for none
	generator generator // wrk if nil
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

func (l load) allPaths(s *server) (paths []string) {
	for i := range l.tiles {
		paths = append(paths, l.path(s, i))
	}
	return paths
}

var newTiles atomic.Int64

// newPath returns a tile that was never asked for, too far from the last for any prediction to turn it into a hit.
func (l load) newPath(s *server) string {
	n := newTiles.Add(1)
	return fmt.Sprintf("%s/22/%d/%d.png%s", l.prefix(s), n*104729%4194301, n*7919%4194301, l.query)
}

// store asks for each of the load's tiles, and checks its length.
func (b *bench) store(s *server, l load) {
	if s.static {
		for _, path := range l.allPaths(s) {
			check(os.MkdirAll(filepath.Dir(s.dir+path), 0o755))
			check(os.WriteFile(s.dir+path, tileBodies[l.layer], 0o644))
		}
	}
	transport := &http.Transport{MaxIdleConnsPerHost: 16, Protocols: &http.Protocols{}, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}} // our own, on loopback
	transport.Protocols.SetHTTP1(!s.http2)
	transport.Protocols.SetHTTP2(s.protocol == http2OverTLS)
	transport.Protocols.SetUnencryptedHTTP2(s.protocol == cleartextHTTP2)
	defer transport.CloseIdleConnections()
	clients, ctx := errgroup.WithContext(context.Background())
	clients.SetLimit(16)
	for i := 0; i < l.tiles && ctx.Err() == nil; i++ {
		request := must(http.NewRequestWithContext(ctx, http.MethodGet, s.url()+l.path(s, i), nil))
		request.Host = host // part of Varnish's key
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
