package main

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"foretile/config"
	"foretile/proxy"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

const (
	memory = "64MiB"
	// oneIn is how rare a tile of its own is, where most are equal.
	oneIn = 20
)

// drawing gives each tile's body.
type drawing func(tile.Coord) []byte

func newDrawing(mostlyEqual bool, size int) drawing {
	sea := rig.PNG("sea", size)
	return func(at tile.Coord) []byte {
		if mostlyEqual && (7*at.X+at.Y)%oneIn != 0 {
			return sea
		}
		return rig.PNG(at.String(), size)
	}
}

func (draw drawing) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var at tile.Coord
	_, _ = fmt.Sscanf(r.URL.Path, "/%d/%d/%d", &at.Z, &at.X, &at.Y)
	_, _ = w.Write(draw(at))
}

func (draw drawing) Fetch(_ context.Context, request upstream.Request) (upstream.Block, error) {
	block := upstream.Block{Tiles: map[tile.Coord]*tile.Tile{}}
	for _, at := range request.Tiles {
		block.Tiles[at] = &tile.Tile{Body: draw(at)}
	}
	return block, nil
}

// runningProxy serves a drawing as the layer default.
type runningProxy struct {
	admin   string
	peakRSS func() string
	stop    func()
}

func startBinary(t testing.TB, draw drawing) runningProxy {
	origin := httptest.NewServer(draw)
	p := rig.StartProxy(t, "serve", origin.URL+"/{z}/{x}/{y}.png", "--memory", memory)
	return runningProxy{p.Admin, func() string { return fmt.Sprint(p.PeakRSS()>>20, " MiB") }, func() { p.Stop(); origin.Close() }}
}

func startEmbedded(t testing.TB, draw drawing) runningProxy {
	cfg, err := config.Parse("bench", []byte("cache: {memory: {size: "+memory+"}}"), nil, "default")
	if err != nil {
		t.Fatal(err)
	}
	layers := map[string]upstream.Supplied{"default": {Origin: draw, Format: tile.PNG, BlockSize: 16}}
	p, err := proxy.New(cfg, proxy.Options{Supplied: layers, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	admin := httptest.NewServer(p.Admin())
	return runningProxy{admin.URL, func() string { return "-" }, func() { admin.Close(); p.Close(context.Background()) }}
}
