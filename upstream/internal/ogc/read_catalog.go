package ogc

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"foretile/internal/percent"
)

// readCatalog reads a server's list of its sources or styles.
func (r *reader) readCatalog(body []byte) error {
	if body[0] == '[' {
		return r.readTileServerList(body)
	}
	if urls := detailURLs(body); len(urls) > 0 {
		for _, name := range slices.Sorted(maps.Keys(urls)) {
			r.addChild(urls[name])
		}
		return nil
	}
	var catalog tileJSON
	if err := json.Unmarshal(body, &catalog); err != nil {
		return err
	}
	r.readMartin(catalog)
	r.readTegola(catalog)
	return nil
}

// addChild has discovery read the document at a URL.
func (r *reader) addChild(rawURL string) (path string) {
	path, rawQuery := r.advertise(rawURL)
	if !hasDotSegment(path) {
		r.Children = append(r.Children, withQuery(path, escapeLiteral(rawQuery)))
	}
	return path
}

// readTileServerList reads TileServer GL's index.json, which holds TileJSON, or its styles.json.
func (r *reader) readTileServerList(body []byte) error {
	var entries []tileJSON
	if err := json.Unmarshal(body, &entries); err != nil {
		return err
	}
	for _, entry := range entries {
		if entry["tiles"] == nil && entry.text("url") != "" {
			r.addChild(entry.text("url"))
			continue
		}
		// A rendered style has no id, and may have no name.
		r.addTileJSON(cmp.Or(entry.text("id"), entry.text("name"), directoryName(cmp.Or(entry.texts("tiles")...))), entry)
	}
	if r.path != r.origin.Path && strings.HasSuffix(r.path, "/index.json") {
		r.Guesses = append(r.Guesses, resolvePath(r.path, "styles.json"))
	}
	return nil
}

func (r *reader) readMartin(catalog tileJSON) {
	ids := func(member string) (escaped []string) {
		listed, _ := catalog[member].(map[string]any)
		for _, id := range slices.Sorted(maps.Keys(listed)) {
			if id != "" && !hasDotSegment(id) {
				escaped = append(escaped, percent.Encode(id))
			}
		}
		return escaped
	}
	for _, id := range ids("tiles") {
		r.addChild("./" + id)
	}
	for _, id := range ids("styles") {
		r.addChild("./style/" + id)
	}
	for _, id := range ids("sprites") {
		r.addStyleLink(spriteLink, "./sprite/"+id)
		r.addStyleLink(spriteLink, "./sdf_sprite/"+id)
	}
	if len(ids("fonts")) > 0 {
		r.addStyleLink(glyphsLink, "./font/{fontstack}/{range}")
	}
}

func (r *reader) readTegola(catalog tileJSON) {
	entries, _ := catalog["maps"].([]any)
	for _, entry := range entries {
		members, _ := entry.(map[string]any)
		m := tileJSON(members)
		name := m.text("name")
		if name == "" || hasDotSegment(name) {
			continue
		}
		if rawURL := m.text("capabilities"); rawURL != "" {
			r.otherPaths = append(r.otherPaths, strings.TrimSuffix(percent.Decode(r.addChild(rawURL)), ".json"))
		}
		r.Guesses = append(r.Guesses, resolvePath(r.path, "maps/"+percent.Encode(name)+"/style.json"))
		r.addTileJSON(name, m) // the map's own TileJSON says more, and replaces this if it can be read
	}
}

// fromPgTileserv turns pg_tileserv's description of a table or function into TileJSON.
func fromPgTileserv(doc tileJSON) tileJSON {
	doc["tiles"], doc["format"] = []any{doc["tileurl"]}, "pbf"
	// A function names the layers in its tiles as it likes. A table's has the table's id.
	if doc["geometrytype"] != nil {
		fields := map[string]any{}
		for _, property := range doc.objects("properties") {
			fields[tileJSON(property).text("name")] = tileJSON(property).text("type")
		}
		doc["vector_layers"] = []any{map[string]any{"id": doc.text("id"), "fields": fields}}
	}
	return doc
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
