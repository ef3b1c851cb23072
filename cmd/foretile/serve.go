package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"foretile/cmd/foretile/internal/check"
	"foretile/cmd/foretile/internal/systemd"
	"foretile/config"
	"foretile/proxy"
)

// savingTime is what a stop is allowed after its drain, for the last writes to disk, Redis and the CDN.
const savingTime = 20 * time.Second

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve [ORIGIN]",
		Short: "Run the proxy",
		Long: `Run the proxy in front of ORIGIN, or of what the config file names.

ORIGIN is the URL of a map server or of a map style, whose layers are discovered.
It may also be a tile URL template, a .pmtiles or .mbtiles file, or the URL of a
.pmtiles file, which becomes the layer "default". For several servers, list them
under origins in a config file. SIGHUP reloads the config and SIGTERM drains.`,
		Example: `  foretile serve http://gis:8080/geoserver
  foretile serve http://tiles:8080/styles/plain/style.json
  foretile serve 'http://tiles:8080/streets/{z}/{x}/{y}.png' --disk /var/cache/foretile
  foretile serve world.pmtiles
  foretile serve --config foretile.yaml`,
		Args: cobra.MaximumNArgs(1),
	}
	in := addConfigFlags(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if err := checkNamedFile(args); err != nil {
			return err
		}
		return runProxy(proxy.Options{}, func() (*config.Config, error) { return loadConfig(*in, args) }, func(*proxy.Proxy, *config.Config) {})
	}
	return cmd
}

// checkNamedFile refuses a local archive on the command line that cannot be read, since its name is
// most likely mistyped. One in a config file is waited for instead, as a server that is down would be.
func checkNamedFile(args []string) error {
	if len(args) == 0 {
		return nil
	}
	alone, err := config.Load(config.Inputs{Origin: args[0], Getenv: func(string) string { return "" }})
	if err != nil {
		return nil // loadConfig reports it, together with any other problem
	}
	return check.LocalArchives(alone)
}

// runProxy serves until it is told to stop. It calls load again at each SIGHUP.
func runProxy(options proxy.Options, load func() (*config.Config, error), started func(*proxy.Proxy, *config.Config)) error {
	hangups, stops := make(chan os.Signal, 1), make(chan os.Signal, 2)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Notify(stops, syscall.SIGTERM, os.Interrupt)
	signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not end the proxy
	cfg, err := load()
	if err != nil {
		return err
	}
	paceCollector(cfg.Cache.Memory.Size)
	log, level := newLogger(cfg.Log)
	inherited, err := systemd.Listener()
	if err != nil {
		return usageError{err}
	}
	options.Version, options.Log, options.Listener = version, log, inherited
	running, err := proxy.Start(cfg, options)
	if err != nil {
		return err
	}
	tiles, dashboard := running.URLs()
	log.Info("serving", "tiles", tiles, "dashboard", dashboard, "version", version)
	started(running, cfg)
	systemd.Ready()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go systemd.Watchdog(ctx, func() { running.Stats() }) // Stats takes every part's lock

	for {
		select {
		case <-hangups:
			if next := reload(running, load, log, level); next != nil {
				cfg, _ = config.Reloaded(cfg, next)
			}
			continue
		case <-stops:
		case err = <-running.Failed():
		}
		systemd.Stopping(cfg.Limits.ShutdownDelay + cfg.Limits.DrainTimeout + savingTime)
		log.Info("stopping; a second Ctrl+C or SIGTERM stops at once")
		go func() { <-stops; cancel() }()
		running.Close(ctx)
		return err
	}
}

// reload returns the config that it loaded, or nil if the old one stays.
func reload(running *proxy.Proxy, load func() (*config.Config, error), log *slog.Logger, level *slog.LevelVar) *config.Config {
	systemd.Reloading()
	defer systemd.Ready()
	var restartKeys []string
	next, err := load()
	if err == nil {
		restartKeys, err = running.Reload(next)
	}
	if err != nil {
		log.Error("reload failed, so the old config stays", "cause", err)
		return nil
	}
	level.Set(next.Log.Level)
	if len(restartKeys) > 0 {
		log.Warn("these changed keys need a restart", "keys", strings.Join(restartKeys, ", "))
	}
	log.Info("config reloaded")
	return next
}
