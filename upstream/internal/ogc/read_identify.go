package ogc

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"
)

// Identify returns the kind of a document, without checking the rest of it.
func Identify(body []byte) (Kind, error) {
	if start := startOf(body); bytes.HasPrefix(start, []byte("<")) {
		return identify(start)
	}
	return identify(toUTF8(body))
}

// startOf returns as much of a body's text as an XML document needs for its root tag.
func startOf(body []byte) []byte { return toUTF8(body[:min(len(body), 256<<10)]) }

var rootKinds = map[string]Kind{
	"WMS_Capabilities": WMS, "WMT_MS_Capabilities": WMS,
	"Services": TMSRoot, "TileMapService": TMSService, "TileMap": TMSMap,
}

func identify(text []byte) (Kind, error) {
	switch {
	case len(text) == 0:
		return "", fmt.Errorf("%w: the answer is empty", ErrNotDocument)
	case text[0] == '{' || text[0] == '[':
		return identifyJSON(text)
	case text[0] != '<':
		return "", fmt.Errorf("%w: the answer is neither XML nor JSON", ErrNotDocument)
	}
	root, err := rootElement(text)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrNotDocument, err)
	}
	return identifyRoot(root, text)
}

func rootElement(text []byte) (xml.Name, error) {
	for decoder := newDecoder(text); ; {
		token, err := decoder.Token()
		if root, ok := token.(xml.StartElement); ok || err != nil {
			return root.Name, err
		}
	}
}

// DescribesService reports whether a body is the capabilities of any OGC service, such as WFS.
func DescribesService(body []byte) bool {
	text := startOf(body)
	root, _ := rootElement(text)
	return bytes.HasPrefix(text, []byte("<")) && strings.HasSuffix(root.Local, "Capabilities")
}

func identifyRoot(root xml.Name, text []byte) (Kind, error) {
	if kind, ok := rootKinds[root.Local]; ok {
		return kind, nil
	}
	switch {
	case root.Local == "Capabilities" && (root.Space == "" || strings.Contains(root.Space, "/wmts")):
		return WMTS, nil
	case strings.EqualFold(root.Local, "html"):
		return "", fmt.Errorf("%w: the answer is a web page", ErrNotDocument)
	case strings.HasSuffix(root.Local, "ExceptionReport"):
		var report struct {
			OWS string `xml:"Exception>ExceptionText"`
			WMS string `xml:"ServiceException"`
		}
		_ = decodeXML(text, &report) // the text is only a courtesy
		return "", fmt.Errorf("%w %.120q", ErrException, strings.TrimSpace(report.OWS+report.WMS))
	}
	return "", fmt.Errorf("%w: its root element is %.40q", ErrNotDocument, root.Local)
}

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
