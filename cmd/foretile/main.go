// Foretile is a caching, predicting proxy for map tile servers.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"
)

// usageError is wrong usage or a wrong config, which exit 2. Any other error exits 1.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	logging.Disable() // or go-redis would print a line to stderr for every failed dial
	root := &cobra.Command{
		Use:           "foretile",
		Short:         "A caching, predicting proxy for map tile servers",
		Version:       describeVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(demoCommand(), serveCommand(), checkCommand(), explainCommand(), purgeCommand(),
		triggerCommand(), seedCommand(), exportCommand(), replayCommand(), versionCommand())
	// Cobra's own errors have no type, so they are told from a command's by whether the command began.
	began := false
	for _, command := range root.Commands() {
		run := command.RunE
		command.RunE = func(cmd *cobra.Command, args []string) error {
			began = true
			return run(cmd, args)
		}
	}
	root.SetVersionTemplate("foretile {{.Version}}\n")
	cmd, err := root.ExecuteC()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "foretile:", err)
	if !began { // an unknown command or flag, or the wrong number of arguments
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		os.Exit(2)
	}
	if _, isUsage := errors.AsType[usageError](err); isUsage {
		os.Exit(2)
	}
	os.Exit(1)
}
