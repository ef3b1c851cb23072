package upstream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
)

type originFunc func(context.Context, Request) (Block, error)

func (f originFunc) Fetch(ctx context.Context, r Request) (Block, error) { return f(ctx, r) }

func giving(t *tile.Tile) originFunc {
	return func(_ context.Context, r Request) (Block, error) {
		return Block{Tiles: map[tile.Coord]*tile.Tile{r.Tiles[0]: t}}, nil
	}
}

func TestAProgramsOriginIsHeldToWhatAServerIs(t *testing.T) {
	whole := rig.PNG("whole", 0)
	for name, c := range map[string]struct {
		origin originFunc
		want   string // the tile's status and type, or the reason
	}{
		"a bare body":       {giving(&tile.Tile{Body: whole}), "200 image/png"},
		"no tile":           {giving(nil), "404 "},
		"an empty tile":     {giving(&tile.Tile{Status: 204, Body: whole}), "204 "},
		"a cut image":       {giving(&tile.Tile{Body: whole[:len(whole)-5]}), "truncated"},
		"an error as text":  {giving(&tile.Tile{Body: []byte("no database")}), "not-a-tile"},
		"a huge image":      {giving(&tile.Tile{Body: rig.PNG("", 4096)}), "too-large"},
		"a wrong gzip flag": {giving(&tile.Tile{Body: whole, Gzipped: true}), "200 image/png"},
		"an error status":   {giving(&tile.Tile{Body: whole, Status: 500}), "origin-error"},
		"a header's end":    {giving(&tile.Tile{Body: whole, ContentType: "image/png\r\nSet-Cookie: a=b"}), "origin-error"},
		"an error":          {func(context.Context, Request) (Block, error) { return Block{}, errors.New("SECRET") }, "origin-error"},
		"a cancellation":    {func(context.Context, Request) (Block, error) { return Block{}, context.Canceled }, "origin-error"},
		"a panic":           {func(context.Context, Request) (Block, error) { panic("SECRET") }, "origin-error"},
		"a hang":            {func(ctx context.Context, _ Request) (Block, error) { <-ctx.Done(); return Block{}, ctx.Err() }, "origin-timeout"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			options := Options{Supplied: map[string]Supplied{"map": {Origin: c.origin, Format: tile.PNG}}, Log: slog.New(slog.NewTextHandler(&log, nil))}
			block, err := open(t, "upstream: {max_tile_size: 2KiB}", options).Default().Default.Fetch(t.Context(), Request{Tiles: []tile.Coord{{}}}, nil)
			var got string
			if failure, failed := errors.AsType[*Error](err); failed {
				got = string(failure.Reason)
				if strings.Contains(err.Error(), "SECRET") || errors.Is(err, context.Canceled) || !strings.Contains(log.String(), "tile fetch failed") {
					t.Errorf("%s: clients would be told %q, and the log says %q", name, err, log.String())
				}
			} else if made := block.Tiles[tile.Coord{}]; !made.Gzipped && (made.Status == 200) == (len(made.Body) > 0) {
				got = fmt.Sprint(made.Status, " ", made.ContentType)
			}
			if got != c.want {
				t.Errorf("%s gave %q, want %q", name, got, c.want)
			}
		})
	}
}

func TestSuppliedLayersThatCannotWorkAreRefused(t *testing.T) {
	cfg, err := config.Parse("test", []byte("origin: http://gis.test\nlayers: {found: {stale: 1h}, fixed: 'http://t.test/{q}'}"), nil, "map")
	if err != nil {
		t.Fatal(err)
	}
	good := Supplied{Origin: giving(nil)}
	for want, supplied := range map[string]map[string]Supplied{
		"was not given":          nil,
		"needs an Origin":        {"map": {}},
		"BlockSize from 0 to 16": {"map": {Origin: good.Origin, BlockSize: 17}},
		`"found" is supplied`:    {"map": good, "found": good},
		`"fixed" is supplied`:    {"map": good, "fixed": good},
		"one part of a path":     {"map": good, "a/b": good},
	} {
		if _, err := Open(cfg, Options{Supplied: supplied, Log: quiet}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
