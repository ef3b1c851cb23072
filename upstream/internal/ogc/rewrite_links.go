package ogc

import (
	"bytes"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/percent"
)

// jsonLink is a URL that clients take from a style or TileJSON.
type jsonLink struct {
	// member is the document's own that holds the URL, such as sprite.
	member, url string
	// start and end are the place of the URL's JSON string in the document.
	start, end int
}

// linkPlaces are where links are, as the names of the members that lead to them. A list's items have no name.
var linkPlaces = regexp.MustCompile(`^/(tiles/|defaultStyles|glyphs|sprite(//url)?|sources/[^/]*/(url|data|tiles/))$`)

// findLinks returns the links of a JSON document in order, or none if it is malformed.
func findLinks(text []byte) (links []jsonLink) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	var walk func(place string) error
	walk = func(place string) error {
		member, _, _ := strings.Cut(strings.TrimPrefix(place, "/"), "/")
		const deepest = 4
		if place != "" && !slices.Contains([]string{"tiles", "defaultStyles", "glyphs", "sprite", "sources"}, member) || strings.Count(place, "/") > deepest {
			return decoder.Decode(new(json.RawMessage))
		}
		before := int(decoder.InputOffset())
		token, err := decoder.Token()
		if url, isString := token.(string); isString && linkPlaces.MatchString(place) {
			links = append(links, jsonLink{member, url, before + bytes.IndexByte(text[before:], '"'), int(decoder.InputOffset())})
		}
		if token != json.Delim('{') && token != json.Delim('[') {
			return err
		}
		for err == nil && decoder.More() {
			var name json.Token = ""
			if token == json.Delim('{') {
				name, err = decoder.Token()
			}
			if name, isString := name.(string); isString && err == nil {
				err = walk(place + "/" + strings.ReplaceAll(name, "/", "_"))
			}
		}
		if err == nil {
			_, err = decoder.Token()
		}
		return err
	}
	if walk("") != nil {
		return nil
	}
	return links
}

// absoluteURL returns what a link means in the document at an escaped path.
func (x *Index) absoluteURL(url, from string) string {
	if url = withScheme(url, x.origin); url == "" || anyScheme.MatchString(url) {
		return url
	}
	reference, rawQuery, _ := strings.Cut(url, "?")
	if isVectorService(from) { // ArcGIS clients take it for a directory
		from = strings.TrimRight(from, "/") + "/"
	}
	resolved := resolvePath(from, reference)
	if strings.HasSuffix(reference, "/") && !strings.HasSuffix(resolved, "/") {
		resolved += "/"
	}
	return x.origin.Root + withQuery(resolved, rawQuery)
}

// RewriteAt is Rewrite for the document at an escaped path, whose links may be relative. Those of a style are made
// absolute, since MapLibre would look for them beside the page. Others are if they would miss baseURL's path or the key.
func (x *Index) RewriteAt(path string, body []byte, baseURL, key string) []byte {
	_, prefix, _ := splitURL(baseURL)
	var whole []byte
	copied := 0
	for _, l := range findLinks(body) {
		worksAsItIs := key == "" && (prefix == "" || !strings.HasPrefix(l.url, "/")) && !strings.HasPrefix(l.url, "//")
		absolute := x.absoluteURL(l.url, path)
		if absolute == l.url || worksAsItIs && (l.member == "tiles" || l.member == "defaultStyles") {
			continue
		}
		if _, ours := x.localURL(absolute, false); ours {
			whole, copied = appendJSONString(append(whole, body[copied:l.start]...), absolute), l.end
		}
	}
	if whole != nil {
		body = append(whole, body[copied:]...)
	}
	return x.Rewrite(body, baseURL, key)
}

func appendJSONString(dst []byte, text string) []byte {
	buffer := bytes.NewBuffer(dst)
	encoder := json.NewEncoder(buffer)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // a string, into memory
	return bytes.TrimSuffix(buffer.Bytes(), []byte("\n"))
}

// SpritesOf returns the decoded paths of the first few sprites that a style at an escaped path has at the origin.
func (x *Index) SpritesOf(path string, style []byte) (sprites []string) {
	const maxSprites, maxLength = 8, 512
	for _, l := range findLinks(style) {
		if l.member != "sprite" || len(sprites) == maxSprites {
			continue
		}
		local, ours := x.localURL(x.absoluteURL(l.url, path), false)
		local, _, _ = strings.Cut(local, "?")
		if ours && len(local) <= maxLength {
			sprites = append(sprites, percent.Decode(local))
		}
	}
	return sprites
}
