package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"foretile/config"
	"foretile/internal/stats"
	"foretile/proxy/fastpath"
)

// listen comes first, so that a port in use is reported before any slow step.
func (a *App) listen(cfg *config.Config) (err error) {
	if cfg.TLS.Cert != "" {
		a.certificate = &certificate{}
		pair, err := loadCertificate(cfg.TLS)
		if err != nil {
			return err
		}
		a.certificate.Store(pair)
	}
	if a.Listener == nil {
		if a.Listener, err = bind(cfg.Listen, "--listen"); err != nil {
			return err
		}
	}
	a.onStop(func(context.Context) { a.Listener.Close() })
	if a.adminListener, err = bind(cfg.Admin.Listen, "--admin-listen"); err != nil {
		return err
	}
	a.onStop(func(context.Context) { a.adminListener.Close() })
	return nil
}

func bind(address, flag string) (net.Listener, error) {
	// Without keep-alive probes, which cost four system calls a connection: the idle timeout ends dead ones.
	listener, err := (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", address)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s (%w): choose another address with %s", address, failure.Err, flag)
	}
	return listener, err
}

func (a *App) startFront(cfg *config.Config) error {
	options := fastpath.Options{Handler: a.proxy, Limits: cfg.Limits, Log: a.Log}
	if cfg.FastPath {
		options.Responder = a.proxy
	}
	if a.certificate != nil {
		options.TLS = &tls.Config{GetCertificate: a.certificate.get}
	}
	a.front = fastpath.NewServer(options)
	a.onReport(func(s *stats.Snapshot) { s.Requests.Connections, s.Requests.ConnectionsRefused = a.front.Connections() })
	return nil
}

// serveTiles comes last, so that the tile listener is the first part to stop.
func (a *App) serveTiles(*config.Config) error {
	go func() {
		if err := a.front.Serve(a.Listener); err != nil {
			a.failed <- fmt.Errorf("the tile listener: %w", err)
		}
	}()
	a.onStop(func(ctx context.Context) {
		if a.front.Shutdown(ctx) != nil {
			a.Log.Warn("requests were still in progress when the drain ended, and were cut off")
		}
	})
	return nil
}

// TileURL is where a browser on this machine finds the tile listener.
func (a *App) TileURL() string {
	if a.certificate != nil {
		return "https://" + reachable(a.Listener.Addr())
	}
	return "http://" + reachable(a.Listener.Addr())
}

// AdminURL is where a browser on this machine finds the dashboard.
func (a *App) AdminURL() string { return "http://" + reachable(a.adminListener.Addr()) }

func reachable(address net.Addr) string {
	if tcp, ok := address.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return fmt.Sprint("localhost:", tcp.Port)
	}
	return address.String()
}

// certificate is the tile listener's, which a reload replaces.
type certificate struct {
	atomic.Pointer[tls.Certificate]
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.Load(), nil }

func loadCertificate(files config.TLS) (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
	}
	return &pair, nil
}
