package proxy

import (
	"crypto/tls"
	"errors"
	"net"

	"foretile/config"
)

// Reload applies a new config, and returns the changed keys that need a restart.
// After an error the old config is still in force.
func (p *Proxy) Reload(loaded *config.Config) (restartKeys []string, err error) {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	running := p.config.Load()
	next := withRestartKeysOf(running, loaded)
	var pair *tls.Certificate
	if s := p.servers; s != nil {
		// The new admin.listen may be loopback while the one in use is not.
		if address, ok := s.adminListener.Addr().(*net.TCPAddr); ok && !address.IP.IsLoopback() && next.Admin.Token == "" {
			return nil, errors.New("admin.token: the admin listener in use is open to other machines, so it keeps its token until a restart")
		}
		if pair, err = loadCertificate(next.TLS); err != nil {
			return nil, err
		}
	}
	if err := p.catalog.Check(next); err != nil {
		return nil, err
	}
	if err := p.pipeline.Reload(next); err != nil {
		return nil, err
	}
	if pair != nil {
		p.servers.certificate.Store(pair)
	}
	p.config.Store(next)
	p.cache.Reload(next)
	return config.RestartKeys(running, loaded), p.catalog.Reload(next)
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
