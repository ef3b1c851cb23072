package originwrites

import (
	"context"
	"io"
	"maps"
	"strings"

	"foretile/cache"
	"foretile/tile"
)

// totals are the actions that a summary counts, by its elements in lower case: QGIS Server has written them both ways.
var totals = map[string]string{"totalinserted": "Insert", "totalupdated": "Update", "totaldeleted": "Delete"}

// accepted reads the answer, since a WFS reports most failures with status 200.
func (t *transaction) accepted(answer io.Reader) bool {
	text, isXML := textOf(answer)
	if !isXML {
		return false
	}
	d := newDocument(context.Background(), text)
	if !strings.HasSuffix(d.root().Name.Local, "TransactionResponse") {
		return false
	}
	t.suspected = false
	for part := range d.children() {
		switch part.Name.Local {
		case "TransactionSummary": // versions 1.1 and 2.0
			return t.readSummary(d)
		case "InsertResult": // version 1.0, where GeoServer writes the id none if there is no other
			for id := range d.children() {
				t.changedFeatures = t.changedFeatures || attribute(id, "fid") != "none"
			}
		case "TransactionResult":
			return !hasFailed(d)
		}
	}
	return true // it is too long, or has broken off
}

// readSummary forgets the actions that changed no feature, and reports false if none did.
func (t *transaction) readSummary(d *document) bool {
	hasTotals := false
	done := maps.Clone(t.touched)
	for total := range d.children() {
		count := d.text()
		if d.err != nil {
			break
		}
		hasTotals = true
		if count != "0" {
			t.changedFeatures = true
			continue
		}
		action := totals[strings.ToLower(total.Name.Local)]
		maps.DeleteFunc(done, func(key target, _ []tile.Box) bool { return key.action == action })
	}
	if len(done) > 0 { // otherwise what it counts must be under another action's name
		t.touched = done
	}
	return t.changedFeatures || !hasTotals || d.err != nil
}

// hasFailed reads a TransactionResult. ERROR is QGIS Server's word, and PARTIAL means that some actions were kept.
func hasFailed(d *document) bool {
	for part := range d.children() {
		if part.Name.Local != "Status" {
			continue
		}
		for status := range d.children() {
			return status.Name.Local == "FAILED" || status.Name.Local == "ERROR"
		}
	}
	return false
}

func (t *transaction) purges(s *site) batch {
	b := batch{}
	if t.suspected {
		return b
	}
	for key, boxes := range t.touched {
		edits := everywhere
		if key.crs != "" {
			edits = make([]cache.Edit, len(boxes))
			for i, box := range boxes {
				edits[i] = editAt(key.crs, box)
			}
		}
		layers := s.layersOfType(key.typeName)
		s.addEdits(b, layers, edits)
		s.addConfigured(b, key.typeName, layers, edits)
	}
	if t.unread == nil {
		return b
	}
	s.warn("a WFS transaction could not be read to its end, so every layer of its origin is purged", "cause", shortCause(t.unread))
	for _, layer := range s.withConfigured(s.layers) {
		whole := purgeOf(layer, everywhere)
		whole.Soft = !t.changedFeatures // in version 1.0, anyone can get SUCCESS for a transaction that does nothing
		b.add(whole)
	}
	return b
}

// shortCause cuts an error that may quote the request.
func shortCause(err error) string {
	const longest = 200
	cause := err.Error()
	return cause[:min(len(cause), longest)]
}
