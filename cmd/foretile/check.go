package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"foretile/config"
	"foretile/upstream"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [ORIGIN]",
		Short: "Validate the config and try each origin and Redis node",
		Long: `Validate the config, try each origin and Redis node, and print the URLs for clients.

It takes the same arguments as serve, and can run beside a running proxy.
It exits 0 if all is well, 1 if a part does not work, and 2 if the config is wrong.`,
		Example: `  foretile check http://gis:8080/geoserver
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
		return (&checkup{cfg: cfg, quiet: *quiet, out: cmd.OutOrStdout(), log: slog.New(slog.DiscardHandler)}).run(cmd.Context())
	}
	return cmd
}

// checkup is one run of check. Its methods are for one goroutine.
type checkup struct {
	cfg      *config.Config
	client   *upstream.Client
	log      *slog.Logger // silent, since findings go in the report
	out      io.Writer
	quiet    bool
	offers   []offer
	failures int
}

func (c *checkup) run(ctx context.Context) (err error) {
	c.ok("config", "valid")
	checkFiles(c)
	if c.client, err = upstream.NewClient(c.cfg.Upstream, version, c.log); err != nil {
		return err
	}
	defer c.client.Close()
	if c.cfg.Origin != "" {
		checkSite(ctx, c)
	}
	checkTemplates(c)
	if len(c.cfg.Cache.Redis.Nodes) > 0 {
		checkRedis(ctx, c)
	}
	if !c.quiet {
		c.printOffers()
	}
	if c.failures > 0 {
		return fmt.Errorf("%d of the checks failed", c.failures)
	}
	return nil
}

func (c *checkup) ok(subject, format string, args ...any) {
	if !c.quiet {
		c.say("ok", subject, format, args)
	}
}

// warn reports what works, but not as well as it could.
func (c *checkup) warn(subject, format string, args ...any) { c.say("warn", subject, format, args) }

// fail reports what does not work, and makes check exit 1.
func (c *checkup) fail(subject, format string, args ...any) {
	c.failures++
	c.say("FAIL", subject, format, args)
}

func (c *checkup) say(verdict, subject, format string, args []any) {
	fmt.Fprintf(c.out, "%-4s  %s: %s\n", verdict, printable(subject), printable(fmt.Sprintf(format, args...)))
}

// printable keeps an origin's text from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
