package originwrites

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"

	"foretile/internal/boxes"
	"foretile/internal/query"
	"foretile/tile"
)

const (
	// maxTargets bounds a transaction's combinations of action, feature type and coordinate system.
	maxTargets  = 256
	maxTypeName = 1024
	// A target's boxes are joined to half as many when it has maxBoxes, or its share of maxBoxesInAll.
	maxBoxes, maxBoxesInAll = 1024, 8192
)

// A transaction is a WFS Transaction of any version.
type transaction struct {
	atGeoServer bool
	// touched has the boxes of each target. A target with no crs has none, and may be anywhere.
	touched map[target][]tile.Box
	// unread says why the rest of the request is not known.
	unread error
	// suspected marks a request that could not be read at all. It is purged for only if the answer shows that it was a transaction.
	suspected bool
	// changedFeatures says that the answer has counted or named some.
	changedFeatures bool
}

// A target is one action on one feature type, in one coordinate system.
type target struct {
	action   string // the element's name, such as Insert
	typeName string // with any prefix
	crs      tile.CRS
}

// readPosted returns nil for a POST that is plainly not a transaction.
func readPosted(ctx context.Context, r *http.Request, body io.Reader, atGeoServer bool) write {
	text, isXML := textOf(body)
	if !isXML {
		return readPostedForm(r, text)
	}
	d := newDocument(ctx, text)
	root := d.root()
	switch {
	case d.err != nil:
		return &transaction{suspected: true, unread: d.err}
	case !strings.EqualFold(root.Name.Local, "Transaction"):
		return nil
	}
	t := &transaction{atGeoServer: atGeoServer, touched: map[target][]tile.Box{}}
	for action := range d.children() {
		t.readAction(d, action, srsContext{}.within(root).within(action))
	}
	if t.unread == nil {
		t.unread = d.err
	}
	return t
}

// readPostedForm is readPosted for any body that is not XML.
func readPostedForm(r *http.Request, text io.Reader) write {
	var form []byte
	isWhole := true
	if strings.HasPrefix(r.Header.Get("Content-Type"), "application/x-www-form-urlencoded") {
		form, isWhole = readShort(text)
	}
	params, hasAllFields := parseForm(form, r.URL.RawQuery)
	if deletion := readDeletion(params); deletion != nil && isWhole && hasAllFields {
		return deletion
	}
	if service := path.Base(r.URL.Path); service != "wfs" && service != "ows" && !params.Is("service", "WFS") {
		return nil
	}
	return &transaction{suspected: true, unread: errors.New("it is neither plain XML nor a short form")}
}

// readDeletion reads the one transaction that can be sent as parameters, or returns nil.
func readDeletion(params query.Query) write {
	if !params.Is("request", "Transaction") || !params.Is("operation", "Delete") {
		return nil
	}
	t := &transaction{touched: map[target][]tile.Box{}}
	for _, param := range params {
		for item := range strings.FieldsFuncSeq(param.Value, func(c rune) bool { return c == ',' || c == '(' || c == ')' }) {
			switch {
			case param.Is("typename", "typenames"):
				t.addAnywhere("Delete", item)
			case param.Is("featureid", "resourceid"): // a type's name, a dot and a key, either of which may have dots too
				first, _, _ := strings.Cut(item, ".")
				t.addAnywhere("Delete", first)
				t.addAnywhere("Delete", strings.TrimSuffix(item, path.Ext(item)))
			}
		}
	}
	return t
}

// readAction leaves out Native, which GeoServer and QGIS Server ignore.
func (t *transaction) readAction(d *document, element xml.StartElement, srs srsContext) {
	action, typeName := element.Name.Local, attribute(element, "typeName")
	if action == "Insert" {
		for feature := range d.children() {
			t.readFeature(d, action, feature, srs)
		}
		return
	}
	if action != "Update" && action != "Replace" && action != "Delete" {
		return
	}
	var old extent
	for child := range d.children() {
		switch {
		case child.Name.Local == "Filter":
			old = readFilter(d)
		case action == "Replace":
			typeName = t.readFeature(d, action, child, srs)
		case child.Name.Local == "Property":
			t.readProperty(d, typeName, srs)
		}
	}
	t.add(action, typeName, &old)
}

// readFeature adds each geometry of a new feature, or of a collection of them, and returns the type's name.
func (t *transaction) readFeature(d *document, action string, feature xml.StartElement, srs srsContext) (typeName string) {
	typeName = strings.TrimPrefix(feature.Name.Space+":"+feature.Name.Local, ":")
	isPlaced := false
	for property := range d.children() {
		if property.Name.Local == "boundedBy" {
			continue
		}
		for value := range d.children() {
			switch property.Name.Local {
			case "featureMember", "featureMembers", "member":
				t.readFeature(d, action, value, srs)
				isPlaced = true
			default:
				isPlaced = t.readGeometry(d, action, typeName, value, srs) || isPlaced
			}
		}
	}
	if !isPlaced || d.err != nil { // the database may work out a geometry from other values
		t.addAnywhere(action, typeName)
	}
	return typeName
}

// readGeometry reports whether a property's value has one.
func (t *transaction) readGeometry(d *document, action, typeName string, value xml.StartElement, srs srsContext) bool {
	var e extent
	e.read(d, value, srs)
	if e.hasBox || e.unknown {
		t.add(action, typeName, &e)
	}
	return e.hasBox || e.unknown
}

// readProperty adds the new geometry of an Update.
func (t *transaction) readProperty(d *document, typeName string, srs srsContext) {
	for part := range d.children() {
		if part.Name.Local != "Value" {
			continue
		}
		d.hadBracket = false
		for value := range d.children() {
			t.readGeometry(d, "Update", typeName, value, srs)
		}
		if d.hadBracket { // it may be a geometry in WKT
			t.addAnywhere("Update", typeName)
		}
	}
}

// readFilter returns an extent that holds all that the open Filter or And selects, if there is one. Only Within
// and Equals give that: a feature that meets a BBOX may reach far beyond it.
func readFilter(d *document) (holds extent) {
	for operator := range d.children() {
		var found extent
		switch operator.Name.Local {
		case "And":
			found = readFilter(d)
		case "Within", "Equals":
			propertyCameFirst := false
			for operand := range d.children() {
				switch name := operand.Name.Local; {
				case name == "PropertyName", name == "ValueReference":
					propertyCameFirst = true
				case name == "Function", !propertyCameFirst:
					found.unknown = true
				default:
					found.read(d, operand, srsContext{})
				}
			}
		}
		if found.hasBox && !found.unknown {
			holds = found
		}
	}
	return holds
}

// addAnywhere records an action whose place is not known.
func (t *transaction) addAnywhere(action, typeName string) { t.add(action, typeName, new(extent)) }

// add records an action on the features within an extent.
func (t *transaction) add(action, typeName string, e *extent) {
	crs, readings := e.place(t.atGeoServer)
	key := target{action, strings.TrimSpace(typeName), crs}
	all, isKnown := t.touched[key]
	switch {
	case len(typeName) > maxTypeName:
		t.unread = fmt.Errorf("the name of a feature type is over %d bytes", maxTypeName)
	case !isKnown && len(t.touched) == maxTargets:
		t.unread = fmt.Errorf("it has over %d combinations of action, feature type and coordinate system", maxTargets)
	case crs == "":
		t.touched[key] = nil
	default:
		all = append(all, readings...)
		if limit := min(maxBoxes, maxBoxesInAll/(len(t.touched)+1)); len(all) >= limit {
			all = boxes.Reduce(all, limit/2)
		}
		t.touched[key] = all
	}
}
