package check

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"foretile/internal/units"
	"foretile/tile"
	"foretile/upstream"
)

const layersTriedAtOnce = 8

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
