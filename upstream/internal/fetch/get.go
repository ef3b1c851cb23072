package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/budget"
	"foretile/tile"
)

const (
	// MapProxy puts this one ETag on every tile that it has not stored, and on the
	// blank that stands in for a failed source. Sending it back always gives 304.
	mapProxyConstantETag = "c7485dcc8d256a6f197ed7802687f252"
	gwcBlankETag         = "gwc-blank-tile"
	maxValidatorLength   = 256
	maxErrorBody         = 16 << 10
)

// Getter fetches the tiles of one source over HTTP.
type Getter struct {
	client    *Client
	layer     string
	header    http.Header
	settings  *config.LayerSettings
	format    string // the media type to expect, or empty
	realETags *atomic.Bool

	// See ChosenBy. gaveTile says that the source has given a tile.
	choice     Choice
	scrub      func([]byte) []byte
	gaveTile   *atomic.Bool
	missingLog *sync.Once

	// allowedSize is a body that may be read even if upstream.max_tile_size is less.
	allowedSize int64

	// See WithAccept.
	accept        string
	unusualAccept bool
}

// NewGetter returns a getter for one variant of a layer.
func (c *Client) NewGetter(layer string, settings *config.LayerSettings, format tile.Format) *Getter {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.realETags[layer] == nil {
		c.realETags[layer] = new(atomic.Bool)
	}
	header := c.usualHeader
	if len(settings.Headers) > 0 {
		header = c.Header(settings.Headers)
	}
	return &Getter{
		client: c, layer: layer, header: header, settings: settings, format: string(format),
		realETags: c.realETags[layer], gaveTile: new(atomic.Bool), missingLog: new(sync.Once),
	}
}

// AllowSize is for a getter of metatiles, which upstream.max_tile_size was not chosen for.
func (g *Getter) AllowSize(bytes int64) { g.allowedSize = bytes }

// Answer is a tile that has passed inspection, and what its headers say about keeping it.
type Answer struct {
	Tile   *tile.Tile
	Status int // the origin's
	Rules  CacheRules
	// Placeholder marks the blank that MapProxy sends while its own source fails.
	Placeholder bool
	// OutOfRange is the origin's report, if Tile is a 404 that stands for a 400 TileOutOfRange.
	OutOfRange *Explanation
	// OriginText is as in Error, for an answer that says "no such tile".
	OriginText string
}

// Get asks for a tile, revalidating stale if that is not nil.
func (g *Getter) Get(ctx context.Context, address string, stale *tile.Tile) (Answer, *Error) {
	conditions := revalidation(stale)
	response, redirected, failure := g.send(ctx, address, conditions)
	if failure != nil {
		return Answer{}, failure
	}
	defer response.Body.Close()

	t := &tile.Tile{Status: uint16(response.StatusCode)}
	var errorBody []byte
	switch {
	case response.StatusCode == http.StatusOK:
		failure = g.readTile(ctx, t, response)
		if failure != nil && failure.Reason == ErrorDocument {
			errorBody = errorText(t.Body, t.Gzipped)
		}
	case response.StatusCode == http.StatusNotModified && conditions != nil:
		t.Status, t.Body, t.Gzipped = stale.Status, stale.Body, stale.Gzipped
		t.ContentType, t.OriginETag, t.OriginModified = stale.ContentType, stale.OriginETag, stale.OriginModified
		t.Flags = stale.Flags & tile.VariesByAccept
	default:
		errorBody = readErrorText(response)
		failure = g.judgeStatus(t, response, errorBody)
	}
	originText := g.originText(errorBody, address, response)
	if failure != nil {
		failure.OriginText = originText
		if stale == nil {
			g.noteMistake(failure, response, errorBody, address)
		}
		failure.Status = response.StatusCode
		if g.unusualAccept {
			failure.Personal, failure.Mistake = true, true
		}
		if redirected && failure.Reason == ErrorDocument { // a redirect that ends at a page is a login form
			failure.Personal, failure.Withdrawn = true, true
		}
		return Answer{}, failure
	}

	g.explainMissing(originText)
	if t.Status == http.StatusOK {
		g.gaveTile.Store(true)
	}
	if variesByAccept(response.Header) {
		t.Flags |= tile.VariesByAccept
	}
	placeholder := g.isPlaceholder(t, stale)
	if placeholder && stale != nil && hasRealETag(stale) {
		return Answer{}, &Error{Reason: Placeholder, Status: http.StatusOK, Message: "the origin sent a placeholder: its own source is failing"}
	}
	rules := g.cacheRules(response.Header)
	if response.StatusCode == http.StatusNotModified {
		rules.inherit(stale)
	}
	answer := Answer{Tile: t, Status: response.StatusCode, Rules: rules, Placeholder: placeholder, OriginText: originText}
	if response.StatusCode == http.StatusBadRequest {
		answer.OutOfRange = g.explanation(response, errorBody, address)
	}
	return answer, nil
}

func (g *Getter) readTile(ctx context.Context, t *tile.Tile, response *http.Response) *Error {
	maxSize := max(g.client.settings.Load().MaxTileSize, g.allowedSize)
	body, failure := readBody(ctx, response.Body, response.ContentLength, maxSize)
	if failure != nil {
		return failure
	}
	framed := response.ContentLength >= 0 || len(response.TransferEncoding) > 0 || response.ProtoMajor > 1
	t.Body, t.ContentType = body, response.Header.Get("Content-Type")
	expected := g.expectedFormat(t.ContentType)
	// OGC API Tiles allows this for an empty tile. Passed on as it came, it would make GDAL give up.
	if len(body) == 0 && framed && strings.HasPrefix(cmp.Or(mediaType(t.ContentType), expected), "image/") {
		*t = tile.Tile{Status: http.StatusNoContent}
		return nil
	}
	if failure := inspect(ctx, t, response.Header.Get("Content-Encoding"), expected, framed, maxSize); failure != nil {
		return failure
	}
	if etag := response.Header.Get("Etag"); len(etag) <= maxValidatorLength {
		t.OriginETag = etag
	}
	// GeoWebCache dates a freshly rendered tile 1970.
	modified := response.Header.Get("Last-Modified")
	if t.OriginETag == "" && len(modified) <= maxValidatorLength && !strings.Contains(modified, " 1970 ") {
		t.OriginModified = modified
	}
	return nil
}

func readBody(ctx context.Context, r io.Reader, length, maxSize int64) ([]byte, *Error) {
	body, err := budget.ReadAll(ctx, r, length, maxSize)
	switch {
	case errors.Is(err, budget.ErrTooLarge):
		return nil, errTooLarge(maxSize)
	case err != nil:
		return nil, Describe(err)
	}
	return body, nil
}

func errTooLarge(maxSize int64) *Error {
	return &Error{Reason: TooLarge, Message: fmt.Sprintf("the tile is over upstream.max_tile_size (%d bytes)", maxSize)}
}

// readErrorText returns the start of the body of an answer that has no tile.
func readErrorText(response *http.Response) []byte {
	start, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBody)) // a part will do
	return errorText(start, strings.EqualFold(response.Header.Get("Content-Encoding"), "gzip"))
}

// errorText returns the start of an error's body.
func errorText(body []byte, gzipped bool) []byte {
	if gzipped {
		body, _ = budget.Gunzip(context.Background(), body, maxErrorBody) // a part will do
	}
	return bytes.Clone(body[:min(len(body), maxErrorBody)])
}

// judgeStatus handles every status that carries no tile. It returns nil for "no such tile".
func (g *Getter) judgeStatus(t *tile.Tile, response *http.Response, body []byte) *Error {
	status := response.StatusCode
	switch {
	case status == http.StatusNoContent:
		return nil
	case status == http.StatusNotFound, status == http.StatusGone, slices.Contains(g.settings.EmptyStatuses, status),
		status == http.StatusBadRequest && bytes.Contains(body, []byte("TileOutOfRange")):
		t.Status = http.StatusNotFound
		return nil
	}
	// GeoWebCache reports its own render failures as 400.
	isRenderFailure := status == http.StatusBadRequest && bytes.Contains(body, []byte("GWC Error"))
	isBusy := status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
	originsFault := status < 400 || status >= 500 || isBusy || isRenderFailure
	failure := StatusError(response)
	failure.Personal, failure.Withdrawn = !originsFault, !originsFault
	return failure
}
