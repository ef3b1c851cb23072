package check

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"foretile/internal/units"
	"foretile/tile"
	"foretile/upstream"
)

const (
	layersTriedAtOnce = 8
	levelsTried       = 4
)

// A trial is one source to fetch a tile of: a layer's default one, or that of another of its grids.
type trial struct {
	name   string
	layer  *upstream.Layer
	source *upstream.Source
}

func trialOf(layer *upstream.Layer) trial { return trial{layer.FullName(), layer, layer.Default} }

// try fetches a tile for each trial, reports on it, and offers the client URLs of the layers that work.
func (c *checkup) try(ctx context.Context, trials []trial) {
	samples := make([]chan sample, len(trials))
	for i := range samples {
		samples[i] = make(chan sample, 1)
	}
	go func() {
		var fetches errgroup.Group
		fetches.SetLimit(min(layersTriedAtOnce, c.cfg.Upstream.MaxRequests))
		for i, t := range trials {
			fetches.Go(func() error {
				s := fetchSample(ctx, t.source)
				s.forbidsMissing = s.err == nil && c.mayBeFiles(t.layer) && forbidsMissing(ctx, t.source)
				samples[i] <- s
				return nil
			})
		}
	}()
	for i, t := range trials {
		c.report(t, <-samples[i])
	}
}

// sample is the origin's answer for one tile.
type sample struct {
	Tile      *tile.Tile
	NotStored upstream.Reason
	// originText is what the origin said of a tile that it lacks.
	originText string
	at         tile.Coord
	took       time.Duration
	err        error
	// forbidsMissing says that the origin gave this tile, and 403 for one that it most likely lacks.
	forbidsMissing bool
}

// fetchSample returns the first tile that it finds in the middle of a source, or else the first answer.
// It tries a few levels, because many origins lack the top ones.
func fetchSample(ctx context.Context, source *upstream.Source) sample {
	var answers []sample
	for z := firstLevelToTry(source); z < len(source.Limits) && len(answers) < levelsTried; z++ {
		at, exists := source.Limits.Middle(z)
		if !exists {
			continue
		}
		began := time.Now()
		block, err := source.Fetch(ctx, upstream.Request{Tiles: source.Block(at)}, nil)
		took := time.Since(began).Round(time.Millisecond)
		s := sample{Tile: block.Tiles[at], NotStored: block.NotStored, originText: block.OriginText, at: at, took: took, err: err}
		failure, failed := errors.AsType[*upstream.Error](s.err)
		if failed && failure.Status == 0 || !failed && s.Tile.Status == http.StatusOK {
			return s
		}
		answers = append(answers, s)
		z += len(answers) - 1
	}
	if len(answers) == 0 {
		return sample{err: errors.New("zoom, zoom_offset and bounds leave the layer no tile")}
	}
	return answers[0]
}

// firstLevelToTry is, for metatiles, the first with a whole block in its middle, since a server may draw a small picture and refuse a large one.
func firstLevelToTry(source *upstream.Source) int {
	side := uint32(source.BlockSize())
	if side == 1 {
		return 0
	}
	z, last, _ := source.Limits.Zooms()
	for ; z < last; z++ {
		if tiles := source.Limits[z]; min(tiles.EndX-tiles.MinX, tiles.EndY-tiles.MinY) >= 3*side {
			break
		}
	}
	return z
}

// forbidsMissing asks for the last tile of the deepest level. S3 answers 403 for a missing file, unless anyone may list the bucket.
func forbidsMissing(ctx context.Context, source *upstream.Source) bool {
	_, z, _ := source.Limits.Zooms()
	corner := tile.Coord{Z: uint8(z), X: source.Limits[z].EndX - 1, Y: source.Limits[z].EndY - 1}
	_, err := source.Fetch(ctx, upstream.Request{Tiles: source.Block(corner)}, nil)
	failure, failed := errors.AsType[*upstream.Error](err)
	return failed && failure.Status == http.StatusForbidden
}

// mayBeFiles reports whether a layer's tiles could be in a bucket, and not at a map server.
func (c *checkup) mayBeFiles(layer *upstream.Layer) bool {
	return c.hasTemplate(layer) || layer.TileJSON != nil
}

// hasTemplate is false for a discovered layer, even one with the name of a configured one.
func (c *checkup) hasTemplate(layer *upstream.Layer) bool { return layer.Settings.URL != "" }

func (c *checkup) report(t trial, s sample) {
	layer, subject := t.layer, "layer "+t.name
	asked := "tile " + s.at.String()
	if c.hasTemplate(layer) {
		asked += " of " + c.cfg.ShownURL(layer.Name)
		c.checkGrid(subject, layer)
	}
	c.checkUserAgent(subject, t.source)
	switch {
	case s.err != nil:
		c.fail(subject, "%s: %s%s%s", asked, detailOf(s.err), adviceFor(s.err, c.mayBeFiles(layer)), metatileAdvice(s.err, t.source))
		return
	case s.Tile.Status == http.StatusNotFound && s.originText != "":
		c.fail(subject, `%s: not found, nor were deeper ones; the origin says: "%s"; check the URL, and the layer's zoom and bounds`, asked, s.originText)
		return
	case s.Tile.Status == http.StatusNotFound:
		c.fail(subject, "%s: not found, nor were deeper ones; check the URL, or set the layer's zoom and bounds to where it has tiles", asked)
		return
	case s.Tile.Status == http.StatusNoContent:
		c.warn(subject, "%s: empty, as were deeper ones; set the layer's zoom and bounds to where it has tiles", asked)
	case s.NotStored == upstream.NoStore:
		c.warn(subject, "%s: the origin says no-store, so nothing is cached; if its tiles are safe to share, set ignore_no_store", asked)
	case s.NotStored != "":
		c.warn(subject, "%s: the origin's headers (%s) forbid sharing it, so nothing is cached", asked, s.NotStored)
	default:
		lifetime := time.Duration(max(s.Tile.FreshUntil-s.Tile.FetchStarted, 0)).Round(time.Second)
		var cut string
		if side := t.source.BlockSize(); side > 1 {
			cut = fmt.Sprintf(", cut from a metatile of %dx%[1]d", side)
		}
		c.ok(subject, "tile %s is %s, %d bytes, in %s, fresh for %s%s", s.at, s.Tile.ContentType, len(s.Tile.Body), s.took, units.FormatDuration(lifetime), cut)
	}
	if c.hasTemplate(layer) {
		c.checkTileSize(subject, layer, s.Tile)
		c.checkFormat(subject, layer, s.Tile)
	}
	if s.forbidsMissing {
		c.warn(subject, "the origin answers 403 for a tile that it seems to lack, as S3 does; set empty_statuses: [403], or such tiles will be errors")
	}
	switch {
	case t.source == layer.Default && layer.HasXYZ():
		c.offerLayer(layer, tile.Format(s.Tile.ContentType).Extension() == tile.Vector.Extension() || layer.Default.Format == tile.Vector)
	case layer.Extension == "terrain" && !c.hasTemplate(layer): // Cesium starts from the origin's layer.json
	case t.source == layer.Default && len(layer.MatrixSets()) > 0:
		c.offerInGrid(layer)
	}
}

// detailOf is an error with the origin's own words, which only the operator may see.
func detailOf(err error) string {
	if failure, ok := errors.AsType[*upstream.Error](err); ok {
		return failure.Detail()
	}
	return err.Error()
}

func adviceFor(err error, mayBeFiles bool) string {
	failure, _ := errors.AsType[*upstream.Error](err)
	switch {
	case failure == nil:
	case failure.Status == http.StatusForbidden && mayBeFiles:
		return "; give the layer the origin's key or a Referer under headers, or if 403 means a missing tile, as on S3, set empty_statuses: [403]"
	case failure.Status == http.StatusUnauthorized, failure.Status == http.StatusForbidden:
		return "; give the layer the origin's key or a Referer under headers"
	case failure.Status == http.StatusBadRequest:
		return "; check the URL's layer, grid and format"
	case failure.Reason == upstream.Timeout:
		return "; see upstream.timeout"
	}
	return ""
}

// metatileAdvice is for the answers with which servers refuse a picture that is too large: an exception with 200, or 400.
func metatileAdvice(err error, source *upstream.Source) string {
	failure, _ := errors.AsType[*upstream.Error](err)
	if failure == nil || source.BlockSize() == 1 || failure.Status != http.StatusOK && failure.Status != http.StatusBadRequest {
		return ""
	}
	return fmt.Sprintf("; it was asked for a metatile of %dx%[1]d, so if it limits the size of a picture, lower metatile", source.BlockSize())
}
