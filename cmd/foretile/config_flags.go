package main

import (
	"github.com/spf13/cobra"

	"foretile/cache"
	"foretile/config"
)

// addConfigFlags gives a command the flags that override the config file.
func addConfigFlags(cmd *cobra.Command) *config.Inputs {
	in, flags := &config.Inputs{}, cmd.Flags()
	flags.StringVarP(&in.File, "config", "c", "", "read settings from a YAML `file`")
	flags.StringVar(&in.Listen, "listen", "", "serve tiles on this `address` (default :8090)")
	flags.StringVar(&in.AdminListen, "admin-listen", "", "serve the dashboard and API on this `address` (default 127.0.0.1:8091)")
	flags.StringVar(&in.Memory, "memory", "", "keep up to this `size` of tiles in memory (default 256MiB)")
	flags.StringVar(&in.Disk, "disk", "", "keep tiles across restarts in this `directory`")
	flags.StringArrayVar(&in.Redis, "redis", nil, "share tiles through the Redis node at this `URL` (repeatable)")
	return in
}

// loadConfig takes the command's ORIGIN argument, if it has one.
func loadConfig(in config.Inputs, args []string) (*config.Config, error) {
	if len(args) > 0 {
		in.Origin = args[0]
	}
	cfg, err := config.Load(in)
	if err == nil {
		err = cache.Validate(cfg)
	}
	if err != nil {
		return nil, usageError{err}
	}
	return cfg, nil
}
