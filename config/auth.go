package config

import (
	"errors"
	"iter"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v4"
	"golang.org/x/net/idna"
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
	if on, err := boolean.parse(n.Value); err == nil && !on || strings.EqualFold(n.Value, "none") {
		*a.target = nil
		return
	}
	rule, before := &Auth{TTL: time.Minute}, len(r.problems)
	*a.target = rule
	rule.schema().read(r, path, n)
	if len(r.problems) > before {
		return
	}
	isWritten := func(name string) bool { return r.places[child(path, name)] != "" }
	if isWritten("jwt") {
		rule.JWT.complete(r, child(path, "jwt"))
	}
	switch {
	case len(r.problems) > before, rule.NeedsCredentials():
	case len(rule.Referers) == 0:
		r.failKey(path, "needs keys, jwt, referers or url; write auth: false for a layer that anyone may see")
	case isWritten("keys") || isWritten("url"):
		r.failKey(path, "keys or url is empty, which would leave only referers to guard the layer: fill it in, or remove it")
	}
}

func (a authRule) show(v view, path string) *yaml.Node {
	if *a.target == nil {
		return nil
	}
	return (*a.target).schema().show(v, path)
}

var keyName = matching(`[\pL\pN_.@:/ -]{1,64}`, "a key's name is up to 64 letters, digits, spaces and _ . @ : / -")

// keyList is auth.keys: names with their keys, or a list of such pairs and of keys with no name.
// A name may have several keys, so that one can replace another.
type keyList struct{ target *[]Key }

func (l keyList) read(r *reader, path string, n *yaml.Node) {
	for i, member := range items(n) {
		if member.Kind != yaml.MappingNode {
			var key Key
			one(&key.Secret, secret).read(r, element(path, i), member)
			l.add(r, path, member, key)
			continue
		}
		for _, e := range r.entries(path, member, strings.TrimSpace) {
			if _, err := keyName.parse(e.name); err != nil {
				r.fail(path, e.key, "%v; write NAME: KEY", err)
				continue
			}
			if isReservedKeyName(e.name) {
				r.fail(path, e.key, "%q cannot be a key's name, since its value would open the layer: write each key as NAME: KEY, "+
					"as in survey-app: ${SURVEY_KEY}, and indent auth's other settings as far as keys", e.name)
				continue
			}
			var secrets []string
			many(&secrets, secret).read(r, path, e.value) // the path leaves out the name, which may be a misplaced key
			for _, text := range secrets {
				l.add(r, path, e.value, Key{e.name, text})
			}
		}
	}
}

// isReservedKeyName catches {name: app, key: SECRET}, and a setting of auth that is indented too far.
// Either would make a key of text that is no secret.
func isReservedKeyName(name string) bool {
	return slices.Contains(append(new(Auth).schema().names(), "name", "key", "secret"), foldKey(name))
}

func (l keyList) add(r *reader, path string, n *yaml.Node, key Key) {
	hasOtherName := func(earlier Key) bool { return earlier.Secret == key.Secret && earlier.Name != key.Name }
	if key.Secret != "" && slices.ContainsFunc(*l.target, hasOtherName) {
		r.fail(path, n, "this key is listed under another name too, so their requests could not be told apart: give each name its own")
	}
	*l.target = append(*l.target, key)
}

func (l keyList) show(v view, path string) *yaml.Node {
	sequence := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	for i, key := range *l.target {
		shown := v.scalar(element(path, i), key.Secret, hideAll)
		if key.Name != "" {
			shown = &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{textNode(key.Name), shown}}
		}
		sequence.Content = append(sequence.Content, shown)
	}
	return unlessEmpty(sequence)
}

var refererHost = regexp.MustCompile(`^(\*\.)?[\w-]+(\.[\w-]+)*(:\d{1,5})?$|^\[[0-9a-f:.]+\](:\d{1,5})?$`)

// referer also takes a site's address as it is copied from a browser.
var referer = kind[string]{parse: func(text string) (string, error) {
	text = strings.TrimSuffix(strings.ToLower(text), "/*")
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	site, err := url.Parse(text)
	if err == nil && (site.User != nil || strings.Trim(site.Path, "/") != "" || site.RawQuery != "") {
		return "", errors.New("write the host alone, as in maps.example.org: browsers tell other sites no more than that")
	}
	var host string
	if err == nil {
		host, err = idna.Punycode.ToASCII(site.Host)
	}
	if err != nil || !refererHost.MatchString(host) {
		return "", errors.New(`write each host as its own item, as in [maps.example.org, "*.example.org", "localhost:3000"]`)
	}
	return host, nil
}}
