package proxy

import (
	"context"
	"fmt"

	"foretile/config"
	"foretile/proxy/dropin"
)

func (a *App) startSite(cfg *config.Config) error {
	if cfg.Origin == "" {
		return nil
	}
	site, err := dropin.New(cfg, a.upstream, a.cache.State(), a.Log)
	if err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	a.site = site
	site.Start()
	a.onReload(site.Reload)
	a.onStop(func(context.Context) { site.Close() })
	return nil
}
