package proxy

import (
	"context"

	"foretile/config"
	"foretile/proxy/internal/watch/follow"
	"foretile/upstream"
)

// CheckParent reports why one of the layers of an entry of watch cannot follow the proxy that it names, or nil.
func CheckParent(ctx context.Context, entry config.Watch, catalog *upstream.Catalog, layer string) error {
	return follow.Check(ctx, entry, catalog, layer)
}
