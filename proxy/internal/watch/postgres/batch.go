package postgres

import (
	"context"
	"fmt"

	"foretile/cache"
	"foretile/proxy/internal/watch"
)

// maxBatch bounds the edits that wait in memory. A batch that reaches it is purged early.
const maxBatch = 16_384

// A batch gathers notifications, so that many make one purge of each layer.
type batch struct {
	watcher *watch.Watcher
	layers  map[string][]cache.Edit
	size    int
	// heard is set by any notification, even one that purges nothing.
	heard bool
}

func newBatch(w *watch.Watcher) *batch { return &batch{watcher: w, layers: map[string][]cache.Edit{}} }

func (b *batch) add(ctx context.Context, notification []byte) {
	b.heard = true
	layer, edits, err := parseNotification(notification)
	if err != nil {
		b.watcher.Skip(err, "notification", fmt.Sprintf("%.200s", notification))
		return
	}
	if len(edits) == 0 || !watches(b.watcher, layer) {
		return
	}
	b.layers[layer] = append(b.layers[layer], edits...)
	b.size += len(edits)
	if b.size >= maxBatch {
		b.purge(ctx)
	}
}

func (b *batch) purge(ctx context.Context) {
	for layer, edits := range b.layers {
		err := b.watcher.PurgeEdits(ctx, cache.Edits{Layer: layer, Edits: edits, Padding: b.watcher.Padding(ctx, layer)})
		if err != nil {
			b.watcher.Skip(err, "edits", len(edits))
		}
	}
	clear(b.layers)
	b.size = 0
}

// watches reports whether an entry is for a layer. One that lists none is for all.
func watches(w *watch.Watcher, layer string) bool {
	return len(w.Settings.Layers) == 0 || w.Settings.Layers[layer] != ""
}
