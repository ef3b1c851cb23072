package config

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v4"
)

// Auth says who may see a layer. Any one of Keys, JWT and URL can let a request in, and Referers can then still keep it out.
type Auth struct {
	Keys []Key
	JWT  JWT
	// Referers are hosts, each with an optional "*." before it and port after it, or NoReferer.
	Referers []string
	URL      string
	TTL      time.Duration
}

// NoReferer is the entry of Auth.Referers that allows a request which names no site.
const NoReferer = "none"

// Key is a secret that opens a layer. Its Name is "" if it comes from a plain list.
type Key struct{ Name, Secret string }

// JWT says which tokens open a layer. It has Secrets or a JWKSURL, or else no token does.
type JWT struct {
	Secrets          []string
	JWKSURL          string
	Issuer, Audience string
	// Algorithms are those that a token may be signed with.
	Algorithms []string
}

// IsSet reports whether tokens are accepted.
func (j *JWT) IsSet() bool { return len(j.Secrets) > 0 || j.JWKSURL != "" }

// NeedsCredentials is false for a rule that has only Referers, and for nil.
func (a *Auth) NeedsCredentials() bool {
	return a != nil && (len(a.Keys) > 0 || a.JWT.IsSet() || a.URL != "")
}

// AuthRules yields the auth of every layer and of every defaults. The same rule may come many times.
func (c *Config) AuthRules() iter.Seq[*Auth] {
	all := []*LayerSettings{&c.Defaults}
	groups := []map[string]*LayerSettings{c.Layers, c.Archives, c.Discovered, c.Supplied}
	for _, origin := range c.Origins {
		all = append(all, &origin.Defaults)
		groups = append(groups, origin.Layers, origin.Archives, origin.Discovered)
	}
	for _, layers := range groups {
		all = slices.AppendSeq(all, maps.Values(layers))
	}
	return func(yield func(*Auth) bool) {
		for _, settings := range all {
			if settings.Auth != nil && !yield(settings.Auth) {
				return
			}
		}
	}
}

// GuardsOrigin reports whether any layer that is discovered at Origin has auth.
func (c *Config) GuardsOrigin() bool {
	guarded := c.Defaults.Auth != nil
	for _, layer := range c.Discovered {
		guarded = guarded || layer.Auth != nil
	}
	return guarded && c.Origin != ""
}

func (a *Auth) schema() section {
	return section{
		{"keys", keyList{&a.Keys}},
		{"jwt", a.JWT.schema()},
		{"referers", many(&a.Referers, referer)},
		{"url", one(&a.URL, webURL)},
		{"ttl", one(&a.TTL, duration(0, day))},
	}
}

// authRule replaces the rule that a layer has from defaults. Only false removes it: an
// empty rule is refused, so that a slip never opens a layer.
type authRule struct{ target **Auth }

func (authRule) refusesBlank() bool { return true }

func (a authRule) read(r *reader, path string, n *yaml.Node) {
	if isOff(n.Value) || strings.EqualFold(n.Value, "none") {
		*a.target = nil
		return
	}
	rule, before := &Auth{TTL: time.Minute}, len(r.problems)
	*a.target = rule
	rule.schema().read(r, path, n)
	if len(r.problems) > before {
		return
	}
	if r.isWritten(path, "jwt") {
		rule.JWT.complete(r, child(path, "jwt"))
	}
	switch {
	case len(r.problems) > before, rule.NeedsCredentials():
	case len(rule.Referers) == 0:
		r.failKey(path, "needs keys, jwt, referers or url; write auth: false for a layer that anyone may see")
	case r.isWritten(path, "keys") || r.isWritten(path, "url"):
		r.failKey(path, "keys or url is empty, which would leave only referers to guard the layer: fill it in, or remove it")
	}
}

func (a authRule) show(v view, path string) *yaml.Node {
	if *a.target == nil {
		return nil
	}
	return (*a.target).schema().show(v, path)
}
