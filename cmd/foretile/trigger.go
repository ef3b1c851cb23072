package main

import (
	"github.com/spf13/cobra"

	"foretile/internal/trigger"
)

func triggerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trigger --table TABLE --layer LAYER",
		Short: "Print the SQL that makes a PostGIS table announce its edits",
		Long: `Print the SQL that makes a PostGIS table announce its edits.

Run the SQL as the table's owner. A proxy that lists the database under watch
then purges the layer wherever the table is edited. Repeat this for each table
that a layer draws, and for each layer that draws a table.
The SQL can be run again at any time. This command connects to nothing.`,
		Example: `  foretile trigger --table parcels --layer cadastre | psql -v ON_ERROR_STOP=1 gis
  foretile trigger --table osm.roads --column way --layer streets > trigger.sql
  foretile trigger --table parcels --layer cadastre --remove | psql gis`,
		Args: cobra.NoArgs,
	}
	var script trigger.Script
	cmd.Flags().StringVar(&script.Table, "table", "", "the table, as TABLE or SCHEMA.TABLE (required)")
	cmd.Flags().StringVar(&script.Layer, "layer", "", "the layer that draws it, by its name in foretile (required)")
	cmd.Flags().StringVar(&script.Column, "column", "geom", "its geometry or geography column")
	cmd.Flags().BoolVar(&script.Remove, "remove", false, "print the SQL that drops the table's triggers for the layer")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if script.Table == "" || script.Layer == "" {
			return usagef("give --table and --layer, as in: foretile trigger --table parcels --layer cadastre")
		}
		if err := script.Check(); err != nil {
			return usageError{err}
		}
		return script.Write(cmd.OutOrStdout())
	}
	return cmd
}
