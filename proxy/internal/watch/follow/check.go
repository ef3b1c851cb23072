package follow

import (
	"context"

	"foretile/config"
	"foretile/upstream"
)

// Check opens the parent's stream for one of an entry's layers, as the feed would, and closes it again.
func Check(ctx context.Context, entry config.Watch, catalog *upstream.Catalog, ours string) error {
	l := &layer{Feed: New(entry, catalog, nil), positions: &positions{}, ours: ours, theirs: entry.Layers[ours]}
	body, err := l.open(ctx)
	if err == nil {
		body.Close()
	}
	return err
}
