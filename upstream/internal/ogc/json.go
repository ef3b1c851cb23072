package ogc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// jsonMarks are the members by which the kinds of JSON document are told apart.
type jsonMarks struct {
	Tiles, Sources, Layers, TileInfo, Version json.RawMessage
	TileURL, URL                              string
	Maps                                      []struct{ Tiles json.RawMessage }
	Error                                     struct{ Message string }
}

func identifyJSON(body []byte) (Kind, error) {
	if jsonDepth(body) > maxDepth {
		return "", fmt.Errorf("its JSON is nested more than %d deep", maxDepth)
	}
	var doc jsonMarks
	var list []jsonMarks
	into := any(&doc)
	if body[0] == '[' {
		into = &list
	}
	// Any other error is a member of another type than ours, which is then left empty.
	if syntax, malformed := errors.AsType[*json.SyntaxError](json.Unmarshal(body, into)); malformed {
		return "", fmt.Errorf("its JSON is malformed at byte %d: %w", syntax.Offset, syntax)
	}
	switch {
	case len(list) > 0 && (list[0].Tiles != nil || list[0].Version != nil && list[0].URL != ""):
		return Catalog, nil
	case doc.Tiles != nil && doc.Tiles[0] == '[', strings.Contains(doc.TileURL, "{z}"):
		return TileJSON, nil
	case doc.Tiles != nil && doc.Tiles[0] == '{', len(doc.Maps) > 0 && doc.Maps[0].Tiles != nil:
		return Catalog, nil
	case doc.Sources != nil && doc.Layers != nil:
		return Style, nil
	case doc.TileInfo != nil && doc.TileInfo[0] == '{':
		return ArcGIS, nil
	case len(detailURLs(body)) > 0:
		return Catalog, nil
	case doc.Error.Message != "": // ArcGIS refuses with status 200
		return "", fmt.Errorf("%w %.120q", ErrException, doc.Error.Message)
	}
	return "", fmt.Errorf(`%w: the JSON has no "tiles"`, ErrNotDocument)
}

// detailURLs returns the URL of each layer's description, by name, if body is pg_tileserv's index.
func detailURLs(body []byte) map[string]string {
	var index map[string]struct{ DetailURL string }
	if !bytes.Contains(body, []byte(`"detailurl"`)) || json.Unmarshal(body, &index) != nil {
		return nil
	}
	urls := map[string]string{}
	for name, layer := range index {
		if layer.DetailURL != "" {
			urls[name] = layer.DetailURL
		}
	}
	return urls
}

func jsonDepth(body []byte) (deepest int) {
	depth, inString := 0, false
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '{' || c == '[':
			depth++
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			depth--
		}
	}
	return deepest
}

// tileJSON is read loosely: generators write numbers as strings, and bounds as one string.
type tileJSON map[string]any

func (t tileJSON) text(member string) string {
	value, _ := t[member].(string)
	return value
}

func (t tileJSON) numbers(member string, count int) []float64 {
	return numbers(count, text(strings.Trim(fmt.Sprint(t[member]), "[]")))
}

func (t tileJSON) integer(member string, fallback, most int) int {
	if n := t.numbers(member, 1); n != nil && n[0] >= 0 {
		return int(min(n[0], float64(most)))
	}
	return fallback
}

// texts returns the strings in a list, up to maxPerLayer.
func (t tileJSON) texts(member string) []string { return listOf[string](t[member]) }

// objects returns the objects in a list, up to maxPerLayer.
func (t tileJSON) objects(member string) []map[string]any { return listOf[map[string]any](t[member]) }

func listOf[T any](value any) (items []T) {
	list, _ := value.([]any)
	for _, entry := range list[:min(len(list), maxPerLayer)] {
		if item, ok := entry.(T); ok {
			items = append(items, item)
		}
	}
	return items
}
