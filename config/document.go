package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"foretile/internal/units"
)

// The limits on a file. Nodes and depth are counted with aliases expanded.
const (
	maxFileSize = 1 << 20
	maxNodes    = 200_000
	maxDepth    = 32
)

var (
	indentation   = regexp.MustCompile(`(?m)^[\t \x{a0}]+`)
	spaceIndented = regexp.MustCompile(`(?m)^ +[^\s#]`)
	codeFence     = regexp.MustCompile("(?m)^```\\w*$")
	bareBraces    = regexp.MustCompile(`\$\{|\{-?\w+\}`)
)

// parseDocument returns the file's top node, or nil if the file says nothing.
func parseDocument(name string, data []byte) (*yaml.Node, error) {
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: a config file may hold at most %s", name, units.FormatSize(maxFileSize))
	}
	text := cleanText(data)
	loader, err := yaml.NewLoader(strings.NewReader(text))
	if err != nil {
		return nil, err
	}
	var root *yaml.Node
	for {
		var document yaml.Node
		if err := loader.Load(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, syntaxError(name, text, err)
		}
		top := &document
		if top.Kind == yaml.DocumentNode && len(top.Content) == 1 {
			top = top.Content[0]
		}
		if isNull(top) {
			continue
		}
		if root != nil {
			return nil, fmt.Errorf("%s:%d: a second YAML document starts here: remove the --- before it", name, top.Line)
		}
		root = top
	}
	if root == nil {
		return nil, nil
	}
	budget := maxNodes
	if bad, why := findBadNode(root, 0, &budget); bad != nil {
		return nil, fmt.Errorf("%s:%d: %s", name, bad.Line, why)
	}
	return root, nil
}

// cleanText undoes what editors and web pages do to text, and keeps its line numbers.
// Bytes that are not UTF-8 become U+FFFD, which does no harm in a comment.
func cleanText(data []byte) string {
	data, _, _ = transform.Bytes(unicode.BOMOverride(unicode.UTF8.NewDecoder()), data) // it replaces what it cannot read
	text := strings.ToValidUTF8(string(data), "\ufffd")
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "", ":\u00a0", ": ").Replace(text)
	text = strings.TrimRight(text, "\x1a\t\n ") + "\n"
	text = codeFence.ReplaceAllString(text, "")
	tab := "  "
	if spaceIndented.MatchString(text) {
		tab = "\t" // beside spaces, a tab's width would be a guess
	}
	return indentation.ReplaceAllStringFunc(text, strings.NewReplacer("\u00a0", " ", "\t", tab).Replace)
}

// syntaxError words the YAML library's complaint, and adds the likely fix.
func syntaxError(name, text string, err error) error {
	var cause *yaml.LoadError
	if !errors.As(err, &cause) {
		return fmt.Errorf("%s: not valid YAML: check its indentation, quotes and brackets", name)
	}
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	number, what := cause.Mark.Line, cause.Message
	if cause.Stage == yaml.ReaderStage {
		number = strings.Count(text[:min(cause.Mark.Index, len(text))], "\n") + 1
	} else if cause.ContextMark.Line > 0 && (strings.Contains(cause.ContextMsg, "flow") ||
		strings.Contains(cause.ContextMsg, "quoted") || strings.Contains(cause.ContextMsg, "simple key")) {
		number = cause.ContextMark.Line // the parser notices these only on a later line
	}
	number = min(max(number, 1), len(lines))
	line := lines[number-1]
	fix := "check the indentation, quotes and brackets here and on the line before"
	switch {
	case strings.Contains(what+cause.ContextMsg, "anchor") || strings.Contains(cause.ContextMsg, "alias"): // the library's message quotes the value
		what, fix = "a value starts with * or &", "put it in quotes, or define the anchor first"
	case strings.Contains(what, "depth"):
		what, fix = "nested too deeply", fmt.Sprintf("the most is %d levels", maxDepth)
	case cause.Stage == yaml.ReaderStage:
		fix = "save the file as plain UTF-8 text"
	case strings.Contains(indentation.FindString(line), "\t"):
		fix = "indent with spaces, not tabs"
	case strings.Contains(what, "escape") || strings.Contains(what, "hexdecimal") || strings.Contains(what, "hexadecimal"):
		fix = "put a value with backslashes in 'single quotes'"
	case bareBraces.MatchString(line) && !strings.ContainsAny(line, `"'`) && !strings.Contains(what, "mapping values"):
		fix = "put a value that holds {z} or ${NAME} in quotes"
	case strings.Contains(what, "':'") || strings.Contains(what, "mapping values"):
		fix = "write key: value, with a space after the colon, and check the indentation here and on the line before"
	}
	return fmt.Errorf("%s:%d: not valid YAML (%s): %s", name, number, what, fix)
}

// findBadNode returns the first node that no config can hold, whatever its key. budget is how many more nodes are allowed.
func findBadNode(n *yaml.Node, depth int, budget *int) (bad *yaml.Node, why string) {
	*budget -= 1 + len(n.Value)/64
	switch {
	case *budget < 0:
		return n, fmt.Sprintf("with its aliases expanded, the file has more than %d values: use defaults for what layers share", maxNodes)
	case depth > maxDepth:
		return n, fmt.Sprintf("nested more than %d levels deep, or an alias holds itself", maxDepth)
	case n.Kind == yaml.AliasNode:
		return findBadNode(n.Alias, depth+1, budget)
	case strings.Contains(n.Value, "\ufffd"):
		return n, "this line is not UTF-8: save the file in that encoding"
	case n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str", n.Anchor != "" && isNull(n):
		return n, "a value that starts with ! or & needs quotes"
	case n.Style == 0 && strings.IndexAny(n.Value, "“”„‘’") == 0:
		return n, `these are typographic quotes: use " or '`
	}
	for _, child := range n.Content {
		if bad, why := findBadNode(child, depth+1, budget); bad != nil {
			return bad, why
		}
	}
	return nil, ""
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

func unalias(n *yaml.Node) *yaml.Node {
	for n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	return n
}
