// Package check tries everything that a config names, and reports on it for an operator.
package check

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"unicode"

	"foretile/config"
	"foretile/upstream"
)

// checkup is one run. Its methods are for one goroutine.
type checkup struct {
	whole *config.Config
	// scope is the root or the named origin that is being checked, and cfg and mount are its config and path.
	// Between scopes, cfg is whole.
	scope *upstream.Scope
	cfg   *config.Config
	mount string

	out   io.Writer
	quiet bool
	// clientURLs is the end of the report: what to paste into each client.
	clientURLs strings.Builder
	failures   int

	checkedRules map[*config.Auth]bool
	keySets      map[string]keySet // by jwks_url
}

// Run writes the report, with quiet only what is wrong. Its error says how many checks failed.
func Run(ctx context.Context, cfg *config.Config, version string, quiet bool, out io.Writer) error {
	c := &checkup{whole: cfg, cfg: cfg, out: out, quiet: quiet, checkedRules: map[*config.Auth]bool{}, keySets: map[string]keySet{}}
	c.ok("config", "valid")
	checkFiles(c)
	// The log is silent, since findings go in the report.
	if catalog, err := upstream.Open(cfg, upstream.Options{Version: version, Log: slog.New(slog.DiscardHandler)}); err != nil {
		c.fail("layers", "%v", err)
	} else {
		defer catalog.Close()
		for _, scope := range catalog.Scopes() {
			c.checkScope(ctx, scope)
		}
		checkWatches(ctx, c, catalog)
	}
	if len(c.cfg.Cache.Redis.Nodes) > 0 {
		checkRedis(ctx, c)
	}
	if !c.quiet {
		fmt.Fprint(out, c.clientURLs.String())
	}
	if c.failures > 0 {
		return fmt.Errorf("%d of the checks failed", c.failures)
	}
	return nil
}

// checkScope tries the layers below one path, as it would for a proxy that had only those.
func (c *checkup) checkScope(ctx context.Context, scope *upstream.Scope) {
	c.scope, c.cfg, c.mount = scope, scope.Config(), scope.Mount()
	defer func() { c.cfg, c.mount = c.whole, "" }()
	if site := scope.Site(); site != nil {
		checkSite(ctx, c, site)
	}
	var trials []trial
	for _, name := range slices.Sorted(maps.Keys(c.cfg.Layers)) {
		trials = append(trials, trialOf(scope.Layer(name)))
	}
	c.try(ctx, trials)
	for _, name := range slices.Sorted(maps.Keys(c.cfg.Archives)) {
		c.checkArchive(ctx, name)
	}
	c.checkKeySets(ctx)
}

// fullName returns the name that the config has for a layer of the scope being checked.
func (c *checkup) fullName(layer string) string {
	return strings.TrimPrefix(c.mount+"/", "/") + layer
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

// printable replaces control characters, so that an origin's text cannot send escape codes to the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
