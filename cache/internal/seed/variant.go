package seed

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// maxChoicesNamed bounds the alternatives that an error lists.
const maxChoicesNamed = 20

// variantOf returns the source that clients of the proxy's own routes get for a variant. Those routes ignore some
// of what they are asked for, which is refused here. No error quotes a parameter's value.
func variantOf(layer *upstream.Layer, listed upstream.Choices, asked *area.Variant) (*upstream.Source, error) {
	if asked.Grid == "" && asked.Format == "" && asked.Style == "" && !asked.Retina && len(asked.Params) == 0 {
		return layer.Default, nil
	}
	var v upstream.Variant
	var err error
	if v.Grid, err = gridOf(layer, asked.Grid); err != nil {
		return nil, err
	}
	if v.Extension, err = formatOf(layer, listed, v.Grid, asked.Format); err != nil {
		return nil, err
	}
	v.Retina = asked.Retina
	if v.Retina && sourceOf(layer, v) == nil {
		return nil, errors.New("it has no @2x tiles in this grid and format")
	}
	params := queryOf(asked.Params)
	if asked.Style != "" && params.Has("style", "styles") {
		return nil, errors.New("the style is also given as a parameter; leave one out")
	}
	style, err := styleOf(layer, listed, v, asked.Style)
	if err != nil {
		return nil, err
	}
	params = append(params, style...)
	v.Query = params.String()
	src, refusal := layer.Source(v)
	switch {
	case refusal != nil:
		return nil, refusal
	case src == nil:
		return nil, errors.New("the origin has no URL for this style and these parameters")
	}
	for _, p := range params {
		if isDropped(layer, v, p.Name) {
			return nil, fmt.Errorf("it drops the parameter %.64q, so that would choose no other tiles; %s", p.Name, whichParams(layer, listed, p))
		}
	}
	return src, nil
}

func queryOf(params area.Params) (q query.Query) {
	for _, name := range slices.Sorted(maps.Keys(params)) {
		for _, value := range params[name] {
			q = append(q, query.New(name, value))
		}
	}
	return q
}

// gridOf returns the name of the matrix set that is asked for: by that name, else by the origin's, else by its coordinate system.
func gridOf(layer *upstream.Layer, name string) (string, error) {
	sets := layer.MatrixSets()
	switch {
	case name == "" && layer.HasPlainRoute():
		return "", nil
	case len(sets) == 0:
		return "", errors.New("only the origin's own URLs serve it, so give one of those as --like")
	case name == "":
		return sets[0].Name, nil
	case layer.MatrixSet(name) != nil:
		return name, nil
	}
	for _, fits := range []func(*upstream.MatrixSet) bool{
		func(set *upstream.MatrixSet) bool { return strings.EqualFold(name, set.Name) || name == set.Grid.Name },
		func(set *upstream.MatrixSet) bool {
			return set == sets[0] && layer.HasXYZ() && strings.EqualFold(name, tile.WebMercator.Name) // at any tile size, as in a URL
		},
		func(set *upstream.MatrixSet) bool { return strings.EqualFold(name, string(set.Grid.CRS)) },
	} {
		found := slices.DeleteFunc(slices.Clone(sets), func(set *upstream.MatrixSet) bool { return !fits(set) })
		if len(found) == 1 {
			return found[0].Name, nil
		}
		if len(found) > 1 {
			return "", fmt.Errorf("it has several grids in %.64q, so name one: %s", name, describeSets(found))
		}
	}
	return "", fmt.Errorf("it has no grid %.64q; it has %s", name, describeSets(sets))
}

func describeSets(sets []*upstream.MatrixSet) string {
	var names []string
	for _, set := range sets {
		if name := set.Name; set.Grid.CRS == "" || name == string(set.Grid.CRS) {
			names = append(names, name)
		} else {
			names = append(names, fmt.Sprintf("%s (%s)", name, set.Grid.CRS))
		}
	}
	return listOf(names)
}

// formatOf returns the Extension of an upstream.Variant, which for a discovered layer may also be a media type.
func formatOf(layer *upstream.Layer, listed upstream.Choices, grid, format string) (string, error) {
	format = strings.TrimPrefix(format, ".")
	if format == "" || strings.EqualFold(format, layer.Extension) || strings.EqualFold(format, string(layer.Default.Format)) {
		return "", nil
	}
	if layer.Default.Format == "" {
		return "", errors.New("it has one format, which is not known, so leave the format out")
	}
	has := func(format string) bool {
		return sourceOf(layer, upstream.Variant{Grid: grid, Extension: format}) != nil
	}
	if has(format) {
		return format, nil
	}
	formats := slices.DeleteFunc(slices.Clone(listed.Formats), func(format string) bool { return !has(format) })
	if len(formats) == 0 {
		formats = []string{string(layer.Default.Format)}
	}
	return "", fmt.Errorf("it has no format %.64q; it has %s", format, listOf(quoted(formats)))
}

// styleOf returns the parameter that chooses a style, if one is needed. It goes by the origin's list, since some
// origins draw their default for a style that they do not know. The proxy's own WMTS calls the default style "default".
func styleOf(layer *upstream.Layer, listed upstream.Choices, v upstream.Variant, style string) (query.Query, error) {
	param := query.Query{query.New("style", style)}
	v.Query = param.String()
	isDiscovered, position := len(listed.Formats) > 0, slices.Index(listed.Styles, style)
	switch {
	case style == "":
		return nil, nil
	case !isDiscovered && !isDropped(layer, v, "style"):
		return param, nil
	case style == "default" && position <= 0:
		return nil, nil
	case position >= 0:
		return param, nil
	case len(listed.Styles) > 0:
		return nil, fmt.Errorf("it has no style %.64q; it has %s", style, listOf(quoted(listed.Styles)))
	case isDiscovered:
		return nil, errors.New("its origin lists no styles for it; to send one all the same, give it as the parameter STYLES")
	}
	return nil, errors.New("it has no styles; if its origin takes a parameter called style, list that in the layer's params")
}

// isDropped reports whether a parameter has no say in the tiles. To leave it out would not tell, since its value may be the default.
func isDropped(layer *upstream.Layer, v upstream.Variant, name string) bool {
	if layer.TakesKey() && strings.EqualFold(name, "key") {
		return true
	}
	asked, params := sourceOf(layer, v), query.Parse(v.Query)
	v.Query = params.With(name, params.Get(name)+"0").String()
	other := sourceOf(layer, v)
	return asked != nil && other != nil && other.ID == asked.ID
}

// sourceOf returns a variant's source, or nil if the layer has none or refuses it.
func sourceOf(layer *upstream.Layer, v upstream.Variant) *upstream.Source {
	source, _ := layer.Source(v)
	return source
}

// whichParams says what a layer takes in place of a parameter that it drops.
func whichParams(layer *upstream.Layer, listed upstream.Choices, p query.Param) string {
	settings := layer.Settings
	switch {
	case p.Is(listed.Credentials...) || p.Is(settings.SecretParams...) || p.IsPlainlyCredential():
		return "a job needs no client's key, so leave it out"
	case len(settings.Params) > 0:
		return "the layer's params are " + listOf(quoted(settings.Params))
	case len(listed.Formats) > 0 && settings.Params == nil:
		return "leave it out"
	}
	return "to pass it on, list it in the layer's params"
}

func quoted(names []string) (all []string) {
	for _, name := range names {
		all = append(all, fmt.Sprintf("%.64q", name))
	}
	return all
}

func listOf(names []string) string {
	if len(names) > maxChoicesNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxChoicesNamed], ", "), len(names)-maxChoicesNamed)
	}
	return strings.Join(names, ", ")
}
