// Package rig starts the programs that tests and benchmarks run against: foretile itself, origins, stores, browsers and GIS clients.
// Most helpers take the test, stop what they started when it ends, and skip it if the program is not installed (see [Missing]).
// No part of the product imports it.
package rig

// The files, by what a test needs.
//
//	foretile               proxy.go runs it, binary.go builds it, and release.go builds the last release.
//	Requests to it         fetch.go, changes.go (a stream of changes), http2*.go (frame by frame), gauges.go (metrics and memory).
//	Fake origins           origin*.go (tiles and faults), catalog.go (many layers), geoserver*.go, tileserver.go.
//	Real origins           mapproxy.go, mapserver.go, qgis*.go, tileserver_real.go, file_server.go (nginx).
//	Stores                 redis*.go, postgres*.go, volume.go (a small disk).
//	In front of it         haproxy.go, varnish.go, certificate.go (TLS), issuer.go (JWTs).
//	Clients                browser.go and map*.go (Chromium), qgis*.go, owslib.go, conda.go (GDAL and pmtiles).
//	Tiles and archives     png.go, vector.go, point_tile.go, exported.go, and the package archives.
//	Plumbing               process*.go, port.go, relay.go (a network that fails), command.go (a benchmark's main).
