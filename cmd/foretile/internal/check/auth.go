package check

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"foretile/config"
	"foretile/internal/wait"
	"foretile/proxy"
)

// checkKeySets tries the jwks_url of each auth rule in the scope. A rule that layers inherit is reported once, where it is written.
func (c *checkup) checkKeySets(ctx context.Context) {
	subject := "defaults"
	if c.mount != "" {
		subject = "defaults of " + c.mount[1:]
	}
	c.checkKeySet(ctx, subject, c.cfg.Defaults.Auth)
	for _, layers := range []map[string]*config.LayerSettings{c.cfg.Layers, c.cfg.Archives, c.cfg.Discovered} {
		for _, name := range slices.Sorted(maps.Keys(layers)) {
			c.checkKeySet(ctx, "layer "+c.fullName(name), layers[name].Auth)
		}
	}
}

func (c *checkup) checkKeySet(ctx context.Context, subject string, rule *config.Auth) {
	if rule == nil || rule.JWT.JWKSURL == "" || c.checkedRules[rule] {
		return
	}
	c.checkedRules[rule] = true
	found, isFetched := c.keySets[rule.JWT.JWKSURL]
	if !isFetched {
		found.keys, found.err = countKeys(ctx, rule, c.whole.Upstream)
		c.keySets[rule.JWT.JWKSURL] = found
	}
	switch {
	case found.err != nil:
		c.fail(subject, "jwks_url gives no keys, so no token would be accepted: %v", found.err)
	case found.keys == 1:
		c.ok(subject, "jwks_url has 1 usable key")
	default:
		c.ok(subject, "jwks_url has %d usable keys", found.keys)
	}
	for _, risk := range risksOf(rule.JWT) {
		c.warn(subject, "%s", risk)
	}
}

// keySet is what one jwks_url gave.
type keySet struct {
	keys int
	err  error
}

// countKeys has a proxy with no layers fetch a rule's keys, so that they are fetched and judged exactly as by serve.
func countKeys(ctx context.Context, rule *config.Auth, upstream config.Upstream) (int, error) {
	cfg := config.Default()
	cfg.Defaults.Auth, cfg.Upstream, cfg.Cache.Memory.Size = rule, upstream, 1<<20
	p, err := proxy.New(cfg, proxy.Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return 0, err
	}
	defer p.Close(ctx)
	for ctx.Err() == nil { // the fetch has a timeout of its own
		switch set := p.Stats().JWKS[0]; {
		case set.Cause != "":
			return 0, errors.New(set.Cause)
		case set.Keys > 0:
			return set.Keys, nil
		}
		wait.For(ctx, 10*time.Millisecond)
	}
	return 0, ctx.Err()
}

// risksOf says how a rule with a jwks_url could accept tokens that were not meant for its layers.
func risksOf(jwt config.JWT) (risks []string) {
	if jwt.Issuer == "" {
		risks = append(risks, "jwt has no issuer, so at a shared sign-in service another customer's tokens may be accepted; set issuer to your tokens' iss")
	}
	if jwt.Audience == "" {
		risks = append(risks, "jwt has no audience, so tokens for the service's other applications are accepted; set audience to your tokens' aud")
	}
	if address, err := url.Parse(jwt.JWKSURL); err == nil && address.Scheme == "http" && !isThisMachine(address.Hostname()) {
		risks = append(risks, "jwks_url is plain http to another machine, so anyone on the way could put in a key of their own; use https")
	}
	return risks
}

func isThisMachine(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
