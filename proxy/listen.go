package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"

	"foretile/config"
	"foretile/proxy/internal/fastpath"
)

// servers are the two listeners of a proxy that came from Start.
type servers struct {
	tileListener, adminListener net.Listener
	tiles                       *fastpath.Server
	admin                       *http.Server
	certificate                 atomic.Pointer[tls.Certificate] // nil without tls; a reload replaces it
}

// Start is New for a proxy that serves on the config's listen and admin.listen. It returns once both do.
func Start(cfg *config.Config, options Options) (p *Proxy, err error) {
	s := &servers{tileListener: options.Listener}
	// Listening comes first, so that a port in use is reported before any slow step.
	if err = s.listen(cfg); err == nil {
		options.Listener = s.tileListener
		p, err = New(cfg, options)
	}
	if err != nil {
		s.closeListeners()
		return nil, err
	}
	front := fastpath.Options{Handler: p.pipeline, Limits: cfg.Limits, Budget: p.cache.Internal().Budget(), Log: p.options.Log}
	if cfg.FastPath {
		front.Responder = p.pipeline
	}
	if s.certificate.Load() != nil {
		front.TLS = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil }}
	}
	p.servers, s.tiles, s.admin = s, fastpath.NewServer(front), &http.Server{
		Handler: p.admin, ReadHeaderTimeout: cfg.Limits.HeaderTimeout, IdleTimeout: cfg.Limits.IdleTimeout,
		MaxHeaderBytes: fastpath.MaxHeadBytes, ErrorLog: slog.NewLogLogger(p.options.Log.Handler(), slog.LevelDebug),
	}
	go func() {
		if err := s.admin.Serve(s.adminListener); !errors.Is(err, http.ErrServerClosed) {
			p.failed <- fmt.Errorf("the admin listener: %w", err)
		}
	}()
	go func() {
		if err := s.tiles.Serve(s.tileListener); err != nil {
			p.failed <- fmt.Errorf("the tile listener: %w", err)
		}
	}()
	return p, nil
}

func (s *servers) listen(cfg *config.Config) error {
	pair, err := loadCertificate(cfg.TLS)
	if err != nil {
		return err
	}
	s.certificate.Store(pair)
	if s.tileListener == nil {
		if s.tileListener, err = bind(cfg.Listen, "--listen"); err != nil {
			return err
		}
	}
	s.adminListener, err = bind(cfg.Admin.Listen, "--admin-listen")
	return err
}

func bind(address, flag string) (net.Listener, error) {
	// Without keep-alive probes, which cost four system calls a connection: the idle timeout ends dead ones.
	listener, err := (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", address)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s (%w): choose another address with %s", address, failure.Err, flag)
	}
	return listener, err
}

// loadCertificate returns nil without tls.
func loadCertificate(files config.TLS) (*tls.Certificate, error) {
	if files.Cert == "" {
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
	}
	return &pair, nil
}

// drain ends the tile listener first, so that /readyz can say why until then.
func (s *servers) drain(ctx context.Context, log *slog.Logger) {
	if s.tiles.Shutdown(ctx) != nil {
		log.Warn("requests were still in progress when the drain ended, and were cut off")
	}
	if s.admin.Shutdown(ctx) != nil {
		s.admin.Close()
	}
	s.closeListeners()
}

func (s *servers) closeListeners() {
	for _, listener := range []net.Listener{s.tileListener, s.adminListener} {
		if listener != nil {
			listener.Close()
		}
	}
}

// Failed yields the error of a listener that has stopped by itself. After New it never yields.
func (p *Proxy) Failed() <-chan error { return p.failed }

// URLs says where a browser on this machine finds the tiles and the dashboard. After New both are "".
func (p *Proxy) URLs() (tiles, dashboard string) {
	s, scheme := p.servers, "http://"
	if s == nil {
		return "", ""
	}
	if s.certificate.Load() != nil {
		scheme = "https://"
	}
	return scheme + reachable(s.tileListener.Addr()), "http://" + reachable(s.adminListener.Addr())
}

func reachable(address net.Addr) string {
	if tcp, ok := address.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return fmt.Sprint("localhost:", tcp.Port)
	}
	return address.String()
}
