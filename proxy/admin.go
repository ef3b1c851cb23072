package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"foretile/config"
	"foretile/proxy/admin"
	"foretile/proxy/fastpath"
	"foretile/proxy/internal/metrics"
)

func (a *App) serveAdmin(cfg *config.Config) error {
	server := &http.Server{
		Handler: admin.New(admin.Options{
			Config: a.Config, Ready: a.ready.Load, Metrics: metrics.Handler(a.Stats), Stats: a.Stats, Cache: a.cache, Seeder: a.seeder,
			Catalog: a.catalog, Tiles: a.proxy.ServePreview, TileAddress: a.Listener.Addr().String(),
		}),
		ReadHeaderTimeout: cfg.Limits.HeaderTimeout,
		IdleTimeout:       cfg.Limits.IdleTimeout,
		MaxHeaderBytes:    fastpath.MaxHeadBytes,
		ErrorLog:          slog.NewLogLogger(a.Log.Handler(), slog.LevelDebug),
	}
	go func() {
		if err := server.Serve(a.adminListener); !errors.Is(err, http.ErrServerClosed) {
			a.failed <- fmt.Errorf("the admin listener: %w", err)
		}
	}()
	a.onStop(func(ctx context.Context) {
		if server.Shutdown(ctx) != nil {
			server.Close()
		}
	})
	return nil
}
