package check

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"foretile/config"
	"foretile/upstream"
)

// checkArchive opens one of the scope's archives, reads its first tiles, and offers its client URLs.
func (c *checkup) checkArchive(ctx context.Context, name string) {
	subject, shown := "layer "+c.fullName(name), c.cfg.ShownURL(name)
	found, err := c.scope.VerifyArchive(ctx, name)
	if err != nil {
		c.fail(subject, "%s: %s%s", shown, archiveFailure(err), archiveAdvice(err))
		return
	}
	layer := c.scope.Layer(name)
	first, last, hasTiles := layer.Default.Limits.Zooms()
	if !hasTiles {
		c.fail(subject, "%s has the zooms %d to %d, and the layer's zoom and bounds leave none of its tiles", shown, found.MinZoom, found.MaxZoom)
		return
	}
	kind, which := string(found.Format), fmt.Sprintf("its first %d", found.Tiles)
	if found.Format == "" {
		kind = "of no known format"
	}
	if found.All {
		which = "all its"
	}
	c.ok(subject, "%s is %s, zooms %d to %d; %s tiles are sound", shown, kind, first, last, which)
	for _, warning := range found.Warnings {
		c.warn(subject, "%s", warning)
	}
	settings := layer.Settings
	if settings.Format != "" && settings.Format != found.Format {
		c.warn(subject, "its format is set to %s, but the archive's tiles are %s and are not converted; remove format", settings.Format.Extension(), found.Format)
	}
	if settings.TileSize != 0 && found.TileSize != 0 && settings.TileSize != found.TileSize {
		c.warn(subject, "its tiles are %d px, but are advertised as %d px, on which GDAL fails; remove tile_size", found.TileSize, settings.TileSize)
	}
	c.offerLayer(layer, found.HasFeatures())
}

// archiveFailure is an error with any words of the server's own.
func archiveFailure(err error) string {
	if failure, ok := errors.AsType[*upstream.Error](err); ok && failure.OriginText != "" {
		return fmt.Sprintf(`%v; it says: "%s"`, err, failure.OriginText)
	}
	return err.Error()
}

func archiveAdvice(err error) string {
	failure, _ := errors.AsType[*upstream.Error](err)
	if failure == nil || failure.Status == http.StatusBadRequest { // whose usual advice is for a template
		return ""
	}
	return adviceFor(err, false)
}

// LocalArchives returns why one of a config's archives in the file system cannot be opened, if one cannot.
func LocalArchives(cfg *config.Config) error {
	for name, settings := range cfg.Archives {
		if settings.IsOnTheWeb() {
			continue
		}
		catalog, err := upstream.Open(cfg, upstream.Options{Log: slog.New(slog.DiscardHandler)})
		if err == nil {
			err = catalog.AwaitArchive(context.Background(), name)
			catalog.Close()
		}
		if err != nil {
			return fmt.Errorf("%s: %w", cfg.ShownURL(name), err)
		}
	}
	return nil
}
