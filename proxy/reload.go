package proxy

import (
	"crypto/tls"
	"errors"
	"net"

	"foretile/config"
)

// Reload applies a new config, and returns the changed keys that need a restart.
// After an error the old config is still in force. Calls must not overlap.
func (a *App) Reload(loaded *config.Config) (restartKeys []string, err error) {
	running := a.Config()
	next := withRestartKeysOf(running, loaded)
	// The new admin.listen may be loopback while the one in use is not.
	if address, ok := a.adminListener.Addr().(*net.TCPAddr); ok && !address.IP.IsLoopback() && next.Admin.Token == "" {
		return nil, errors.New("admin.token: the admin listener in use is open to other machines, so it keeps its token until a restart")
	}
	var pair *tls.Certificate
	if a.certificate != nil {
		if pair, err = loadCertificate(next.TLS); err != nil {
			return nil, err
		}
	}
	if err := a.proxy.Reload(next); err != nil {
		return nil, err
	}
	if pair != nil {
		a.certificate.Store(pair)
	}
	a.config.Store(next)
	for _, apply := range a.reloaders {
		apply(next)
	}
	// This fails only for a template, and loading the config has parsed them all.
	return config.RestartKeys(running, loaded), a.catalog.Reload(next)
}

// withRestartKeysOf returns loaded, but for the settings that only a restart changes.
func withRestartKeysOf(running, loaded *config.Config) *config.Config {
	next := *loaded
	next.Listen, next.Admin.Listen, next.Origin = running.Listen, running.Admin.Listen, running.Origin
	next.FastPath, next.Log.Format, next.Limits = running.FastPath, running.Log.Format, running.Limits
	next.Upstream.CAFile, next.Upstream.MaxPassThrough = running.Upstream.CAFile, running.Upstream.MaxPassThrough
	next.Prefetch.Model, next.Cache = running.Prefetch.Model, running.Cache
	if (running.TLS.Cert == "") != (loaded.TLS.Cert == "") {
		next.TLS = running.TLS
	}
	return &next
}
