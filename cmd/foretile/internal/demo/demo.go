// Package demo is a tile server to try the proxy on. It draws a world map from
// Natural Earth's public-domain data, as slowly as a real renderer would.
package demo

import (
	"bytes"
	"fmt"
	"image/png"
	"io"
	"math/rand/v2"
	"net/http"
	"time"

	"foretile/tile"
)

const (
	host = "built-in"
	// Template is the URL of the origin's tiles. It has no port, so it is the same in
	// every run, and tiles on disk or in Redis are found again.
	Template = "http://" + host + "/{z}/{x}/{y}.png"
	// MaxZoom is the deepest level that the origin draws.
	MaxZoom = 18
	// Attribution credits the data, and owns up to what is not data.
	Attribution = "Made with Natural Earth. Relief and fine detail are invented."
)

// NewOrigin returns a transport that answers for Template without a network, and
// declines other hosts with http.ErrSkipAltProtocol.
func NewOrigin() (http.RoundTripper, error) {
	world, err := loadAtlas()
	if err != nil {
		return nil, fmt.Errorf("loading the demo map: %w", err)
	}
	return world, nil
}

func (a *atlas) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Host != host {
		return nil, http.ErrSkipAltProtocol
	}
	var at tile.Coord
	if _, err := fmt.Sscanf(r.URL.Path, "/%d/%d/%d.png", &at.Z, &at.X, &at.Y); err != nil || at.Z > MaxZoom || max(at.X, at.Y) >= 1<<at.Z {
		return &http.Response{Request: r, StatusCode: http.StatusNotFound, Header: http.Header{}, Body: http.NoBody}, nil
	}
	due := time.After(renderTime())
	var body bytes.Buffer
	if err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&body, a.draw(at)); err != nil {
		return nil, err
	}
	select {
	case <-due:
		return &http.Response{
			Request: r, StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"image/png"}},
			ContentLength: int64(body.Len()), Body: io.NopCloser(&body),
		}, nil
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
}

// renderTime is mostly near 150 ms, with the long tail of a busy map server.
func renderTime() time.Duration {
	return time.Duration((100 + min(70*rand.ExpFloat64(), 500)) * float64(time.Millisecond))
}
