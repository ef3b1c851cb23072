package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"foretile/cmd/foretile/internal/demo"
	"foretile/config"
	"foretile/proxy"
)

const demoLayer = "world"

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
		Long: `Run the proxy in front of a built-in origin, which draws the layer "world" as
slowly as a real map server would. It needs no config and no network.

The flags are those of serve. A config file's layers are served too, and its
defaults apply to "world".`,
		Example: `  foretile demo
  foretile demo --listen 127.0.0.1:9090 --admin-listen 127.0.0.1:9091`,
		Args: cobra.NoArgs,
	}
	in := addConfigFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		origin, err := demo.NewOrigin()
		if err != nil {
			return err
		}
		return runProxy(proxy.Options{BuiltIn: origin}, func() (*config.Config, error) { return loadDemoConfig(*in) }, func(proxy *proxy.App) {
			_, _ = fmt.Fprintf(cmd.OutOrStdout(), demoGreeting, proxy.AdminURL(), cmp.Or(proxy.Config().PublicURL, proxy.TileURL()), demoLayer)
		})
	}
	return cmd
}

func loadDemoConfig(in config.Inputs) (*config.Config, error) {
	// Without the demo's template the config may have no layer, which is an error that does not matter.
	if own, err := config.Load(in); err == nil && own.Layers["default"] != nil && own.Layers["default"].URL != "" {
		return nil, usagef("layers.default: the demo's own layer would replace it: rename yours, or run foretile serve")
	}
	cfg, err := loadConfig(in, []string{demo.Template})
	if err != nil {
		return nil, err
	}
	if cfg.Layers[demoLayer] != nil {
		return nil, usagef("layers.%s: the demo's own layer has this name: rename yours, or run foretile serve", demoLayer)
	}
	// A template on the command line becomes the layer "default".
	world := cfg.Layers["default"]
	delete(cfg.Layers, "default")
	world.MaxZoom, world.Attribution = min(world.MaxZoom, demo.MaxZoom), demo.Attribution
	cfg.Layers[demoLayer] = world
	return cfg, nil
}
