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
	next, restartKeys := config.Reloaded(p.config.Load(), loaded)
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
	err = p.catalog.Reload(next)
	p.pipeline.DropRemovedOrigins()
	if p.ready.Load() {
		p.watchers.Reload(next.Watch)
		p.cdn.Reload(next.CDN)
	}
	return restartKeys, err
}
