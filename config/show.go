package config

import (
	"cmp"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"foretile/internal/query"
)

const hidden = "REDACTED"

var (
	fallbacks = regexp.MustCompile(`(\$\{\w+):-[^}]*\}`)
	// mayHoldLogin is for a URL that passes for a path, because its scheme is missing or in a variable.
	mayHoldLogin = regexp.MustCompile(`[:}].*[@?]`)
	retinaSuffix = regexp.MustCompile(`\}@(\dx)`)
	// publicParam matches the parameters that choose a service at a map server. Its clients send them too.
	publicParam = regexp.MustCompile(`(?i)^(map|service|request|version)=([\w./${}-]|%2f)*$`)
)

// view says how values are shown.
type view struct {
	reveal  bool
	written map[string]string // Config.unexpanded
	// inherits has the path of the mapping being shown, and then those of the mappings that fill its gaps.
	inherits []string
}

// Print writes the effective configuration as YAML. It hides keys, tokens, header values
// and the query and userinfo of URLs, and leaves each ${NAME} as it was written.
func (c *Config) Print(w io.Writer) error {
	text, err := yaml.Dump(c.schema().show(view{written: c.unexpanded}, ""), yaml.WithLineWidth(-1), yaml.WithCompactSeqIndent(false))
	if err == nil {
		_, err = w.Write(text)
	}
	return err
}

// ShownOrigin returns origin for a message. It is as Print shows it, but keeps parameters such as MapServer's map.
func (c *Config) ShownOrigin() string {
	path := "origin"
	if c.originName != "" {
		path = originPath(c.originName) + ".url"
	}
	return c.shownURL(path, c.Origin, c.hideOriginURL)
}

// hideOriginURL is hideURL, with the public parameters put back.
func (c *Config) hideOriginURL(rawURL string) string {
	shown := hideURL(rawURL)
	location, hidesQuery := strings.CutSuffix(shown, "?"+hidden)
	withoutFragment, _, _ := strings.Cut(rawURL, "#")
	_, rawQuery, _ := strings.Cut(withoutFragment, "?")
	if !hidesQuery {
		return shown
	}
	secretNames := slices.Concat(c.Credentials.Params, c.Defaults.SecretParams)
	all := strings.FieldsFunc(rawQuery, func(r rune) bool { return r == '&' })
	kept := slices.DeleteFunc(slices.Clone(all), func(pair string) bool {
		return !publicParam.MatchString(pair) || query.Parse(pair)[0].Is(secretNames...)
	})
	if len(kept) == 0 || len(kept) < len(all) {
		kept = append(kept, hidden)
	}
	return location + "?" + strings.Join(kept, "&")
}

// ShownURL returns a layer's url as Print shows it, for a message.
func (c *Config) ShownURL(layer string) string {
	fullName := strings.TrimPrefix(c.originName+"/", "/") + layer
	return c.shownURL(child(child("layers", fullName), "url"), cmp.Or(c.Layers[layer], c.Archives[layer], &c.Defaults).URL, hideURL)
}

func (c *Config) shownURL(path, rawURL string, hide func(string) string) string {
	if n := (view{written: c.unexpanded}).scalar(path, rawURL, hide); n != nil {
		return n.Value
	}
	return ""
}

// unexpanded returns a value as it was written, if that was with ${NAME}. A layer's or
// a named origin's value may have been inherited.
func (v view) unexpanded(path string) (string, bool) {
	text, set := v.written[path]
	for i := 1; !set && i < len(v.inherits); i++ {
		text, set = v.written[strings.TrimPrefix(v.inherits[i]+strings.TrimPrefix(path, v.inherits[0]), ".")]
	}
	return text, strings.Contains(text, "${")
}

func (v view) scalar(path, text string, hide func(string) string) *yaml.Node {
	if text == "" {
		return nil
	}
	if written, ok := v.unexpanded(path); ok {
		text = fallbacks.ReplaceAllString(written, "$1}")
	}
	if hide != nil && !v.reveal {
		text = hide(text)
	}
	return textNode(text)
}

func hideAll(string) string { return hidden }

// hideURL returns a URL or template without its userinfo and query. A file's path has neither.
func hideURL(rawURL string) string {
	if isLocalArchive(rawURL) && !mayHoldLogin.MatchString(rawURL) {
		return rawURL
	}
	scheme, rest, found := strings.Cut(rawURL, "://")
	if !found {
		scheme, rest = "", rawURL
	} else {
		scheme += "://"
	}
	queryStart := strings.IndexAny(rest, "?#")
	// A password may hold an unescaped / or ?, so any @ but that of @2x ends the userinfo.
	at := strings.LastIndex(retinaSuffix.ReplaceAllString(rest, "}_$1"), "@")
	switch {
	case queryStart >= 0 && at > queryStart:
		return scheme + hidden
	case queryStart >= 0:
		rest = rest[:queryStart] + "?" + hidden
	}
	if at >= 0 {
		rest = hidden + rest[at:]
	}
	return scheme + rest
}

func textNode(text string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	if isNull(n) || text == "<<" {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}

func addEntry(mapping *yaml.Node, name string, value *yaml.Node) {
	if value != nil {
		mapping.Content = append(mapping.Content, textNode(name), value)
	}
}

func unlessEmpty(n *yaml.Node) *yaml.Node {
	if len(n.Content) == 0 {
		return nil
	}
	return n
}
