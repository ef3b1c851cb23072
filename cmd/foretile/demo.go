package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"foretile/cmd/foretile/internal/demo"
	"foretile/config"
	"foretile/proxy"
	"foretile/upstream"
)

const (
	demoLayer = "world"
	// demoBudget is for when there is no config file. One visitor causes so few renders
	// that the usual budget would seldom pay for a prefetch.
	demoBudget = 2
)

const demoGreeting = `
  foretile is caching a built-in world map whose tiles are slow to draw.

  Open the dashboard   %s/
  Tiles for a client   %[2]s/%[3]s/{z}/{x}/{y}.png
  WMTS for QGIS        %[2]s/WMTSCapabilities.xml

  Drag the map and watch tiles turn from miss to prefetched and hit. Ctrl+C stops.

`

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Try the proxy and its dashboard on a built-in world map",
		Long: `Run the proxy in front of a built-in origin, which draws the layer "world" in
metatiles of 4 x 4, as slowly as a real map server would. It needs no config and no network.

The flags are those of serve. A config file's layers are served too, and its
defaults apply to "world". Without one, the prefetch budget is 2.`,
		Example: `  foretile demo
  foretile demo --listen 127.0.0.1:9090 --admin-listen 127.0.0.1:9091`,
		Args: cobra.NoArgs,
	}
	in := addConfigFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		world, err := demo.NewLayer()
		if err != nil {
			return err
		}
		options := proxy.Options{Supplied: map[string]upstream.Supplied{demoLayer: world}}
		return runProxy(options, func() (*config.Config, error) { return loadDemoConfig(*in) }, func(running *proxy.Proxy, cfg *config.Config) {
			tiles, dashboard := running.URLs()
			_, _ = fmt.Fprintf(cmd.OutOrStdout(), demoGreeting, dashboard, cmp.Or(cfg.PublicURL, tiles), demoLayer)
		})
	}
	return cmd
}

func loadDemoConfig(in config.Inputs) (*config.Config, error) {
	in.Supplied = []string{demoLayer}
	in.Getenv = func(name string) string {
		if name == "FORETILE_ORIGIN" { // the demo's map takes the place of ORIGIN
			return ""
		}
		return os.Getenv(name)
	}
	cfg, err := loadConfig(in, nil)
	if err != nil {
		return nil, err
	}
	world := cfg.Supplied[demoLayer]
	world.MaxZoom, world.Attribution = min(world.MaxZoom, demo.MaxZoom), demo.Attribution
	if in.File == "" && os.Getenv("FORETILE_CONFIG") == "" {
		cfg.Prefetch.Budget = demoBudget
	}
	return cfg, nil
}
