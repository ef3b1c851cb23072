package area

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// Selection is the part of a seed or export request that chooses tiles: those of one variant in an area.
type Selection struct {
	Selector
	Variant
	// NativeBBox is the area in the units of the variant's grid, in place of the Selector's areas.
	NativeBBox *NativeBBox `json:"native_bbox,omitempty"`
}

// Variant chooses one way to draw a layer. The zero Variant is the layer's default.
type Variant struct {
	Grid   string `json:"grid,omitempty"`   // a tile matrix set's name, or its coordinate system
	Format string `json:"format,omitempty"` // a suffix or a media type
	Style  string `json:"style,omitempty"`
	Retina bool   `json:"retina,omitempty"`
	Params Params `json:"params,omitempty"`
	// Like is a client's URL for one tile. It stands for all of the above, and for the layer.
	Like string `json:"like,omitempty"`
	// Accept is that client's Accept header, or "browser". It counts only at an origin that chooses tiles by it.
	Accept string `json:"accept,omitempty"`
}

// maxVariantBytes bounds a Variant as a client's URL is bounded.
const maxVariantBytes = 8 << 10

// Check says what is wrong with a selection, whatever the layers are. No error quotes a value, which may be a secret.
func (s *Selection) Check() error {
	size := len(s.Grid) + len(s.Format) + len(s.Style) + len(s.Like) + len(s.Accept)
	for name, values := range s.Params {
		if name == "" || len(values) == 0 {
			return errors.New("each parameter needs a name and a value")
		}
		for _, value := range values {
			size += len(name) + len(value) + len("&=")
		}
	}
	switch {
	case s.Layer == "" && s.Like == "":
		return errors.New("layer is required, unless like gives a tile's URL")
	case size > maxVariantBytes:
		return fmt.Errorf("the variant is over %d KiB, which no client could ask for", maxVariantBytes>>10)
	case s.Like != "" && (s.Grid != "" || s.Format != "" || s.Style != "" || s.Retina || len(s.Params) > 0):
		return errors.New("like chooses the whole variant, so leave out grid, format, style, retina and params, or change the URL")
	case s.Accept != "" && s.Like == "":
		return errors.New("accept needs like, since only the origin's own URLs choose tiles by Accept")
	case strings.ContainsFunc(s.Accept, func(r rune) bool { return r < ' ' || r > '~' }):
		return errors.New(`accept must be "browser" or the value of an Accept header, such as image/webp`)
	case s.NativeBBox != nil && (s.BBox != nil || s.GeoJSON != nil || s.Tiles != nil):
		return errors.New("a native bbox takes the place of bbox, geojson and tiles, so give only one kind")
	}
	return nil
}

// Params are the parameters of a tile's URL, unescaped. In JSON each is a string, or a list of them if it is repeated.
type Params map[string][]string

var errParamsJSON = errors.New(`params must be an object of strings, such as {"TIME": "2026-01-01"}`)

// UnmarshalJSON implements json.Unmarshaler.
func (p *Params) UnmarshalJSON(data []byte) error {
	var members map[string]json.RawMessage
	if json.Unmarshal(data, &members) != nil {
		return errParamsJSON
	}
	*p = Params{}
	for name, member := range members {
		var values []string
		if member[0] == '"' {
			member = append(append([]byte{'['}, member...), ']')
		}
		if json.Unmarshal(member, &values) != nil {
			return errParamsJSON
		}
		(*p)[name] = values
	}
	return nil
}
