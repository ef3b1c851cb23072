package check

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"foretile/config"
	"foretile/internal/trigger"
	"foretile/proxy"
	"foretile/upstream"
)

// watchTimeout is how long one source of edits has to answer.
const watchTimeout = 20 * time.Second

// checkWatches tries each entry of watch, and purges nothing.
func checkWatches(ctx context.Context, c *checkup, catalog *upstream.Catalog) {
	for i, entry := range c.cfg.Watch {
		w := watchCheck{c, catalog, entry, fmt.Sprintf("watch[%d]", i)}
		for _, name := range entry.LayerNames() {
			if w.lacksLayer(name) {
				c.fail(w.subject, "there is no layer %q", name)
			}
		}
		ctx, cancel := context.WithTimeout(ctx, watchTimeout)
		switch {
		case entry.Directory != "":
			w.directory()
		case entry.Foretile != "":
			w.parent(ctx)
		default:
			if err := w.database(ctx); err != nil {
				c.fail(w.subject, "%v", err)
			}
		}
		cancel()
	}
}

type watchCheck struct {
	*checkup
	catalog *upstream.Catalog
	entry   config.Watch
	subject string
}

// lacksLayer is false while discovery fails, which has been reported already.
func (w watchCheck) lacksLayer(name string) bool {
	return w.catalog.Layer(name) == nil && w.catalog.CompleteFor(name)
}

func (w watchCheck) directory() {
	path := w.entry.Directory
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		w.fail(w.subject, "%s is not a directory: name the directory that holds the expiry list", path)
		return
	}
	if err == nil {
		_, err = os.ReadDir(path)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		w.fail(w.subject, "%s does not exist: correct the path, or create the directory", path)
	case err != nil:
		w.fail(w.subject, "this user cannot read it: %v", err)
	default:
		w.ok(w.subject, "%s is readable", path)
	}
}

func (w watchCheck) parent(ctx context.Context) {
	for _, name := range w.entry.LayerNames() {
		if err := proxy.CheckParent(ctx, w.entry, w.catalog, name); err != nil {
			w.fail(w.subject, "layer %s: %v", name, err)
		} else {
			w.ok(w.subject, "the parent streams the changes of %s", w.entry.Layers[name])
		}
	}
}

func (w watchCheck) database(ctx context.Context) error {
	database, err := trigger.Parse(w.entry.Postgres)
	if err != nil {
		return err
	}
	listener, err := database.Listen(ctx, func([]byte) {})
	if err != nil {
		return err
	}
	defer listener.Close()
	w.ok(w.subject, "notifications arrive from %s", database)
	layers, layersErr := listener.Layers(ctx)
	uncovered, uncoveredErr := listener.Uncovered(ctx)
	mark, markErr := listener.Mark(ctx)
	if err = errors.Join(layersErr, uncoveredErr, markErr); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(layers)) {
		switch {
		case len(w.entry.Layers) > 0 && w.entry.Layers[name] == "":
		case w.lacksLayer(name):
			w.warn(w.subject, "a trigger announces edits of %q, which is no layer here: correct its --layer, or list the entry's layers", name)
		case len(uncovered[name]) > 0:
			w.warn(w.subject, "layer %s misses edits made directly in %s: run foretile trigger again", name, strings.Join(uncovered[name], ", "))
		default:
			w.ok(w.subject, "triggers announce the edits of layer %s", name)
		}
	}
	if len(layers) > 0 && mark == (trigger.Mark{}) {
		w.warn(w.subject, "foretile.edits is missing, empty or closed to this role, so each reconnection refreshes whole layers: "+
			"run foretile trigger again, and grant USAGE on the schema foretile and SELECT on that table")
	}
	return trigger.CheckLayers(layers, w.entry.LayerNames())
}
