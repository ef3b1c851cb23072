package main

import (
	"github.com/spf13/cobra"

	"foretile/cmd/foretile/internal/check"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [ORIGIN]",
		Short: "Validate the config and try each origin and Redis node",
		Long: `Validate the config, try each origin, Redis node, jwks_url and entry of watch,
and print the URLs for clients.

ORIGIN is the URL of a map server or of a map style, a tile URL template,
or a .pmtiles or .mbtiles archive.
Check takes the same arguments as serve, and can run beside a running proxy.
It exits 0 if all is well, 1 if a part does not work, and 2 if the config is wrong.`,
		Example: `  foretile check http://gis:8080/geoserver
  foretile check http://tiles:8080/styles/plain/style.json
  foretile check world.pmtiles
  foretile check --config foretile.yaml
  foretile check --config foretile.yaml --offline`,
		Args: cobra.MaximumNArgs(1),
	}
	in := addConfigFlags(cmd)
	offline := cmd.Flags().Bool("offline", false, "only validate, and print the effective config with secrets hidden")
	quiet := cmd.Flags().BoolP("quiet", "q", false, "print only what is wrong")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := loadConfig(*in, args)
		if err != nil {
			return err
		}
		switch {
		case *offline && *quiet:
			return nil
		case *offline:
			return cfg.Print(cmd.OutOrStdout())
		}
		return check.Run(cmd.Context(), cfg, version, *quiet, cmd.OutOrStdout())
	}
	return cmd
}
