package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/internal/urltemplate"
	"foretile/tile"
)

// qgisSource is what QGIS shows as an XYZ layer's source: type=xyz&url=...&zmax=19&zmin=0.
var qgisSource = regexp.MustCompile(`^(?:[\w:-]+(?:=[^&]*)?&)*type=xyz(?:&|$)`)

// unwrapTemplate takes a template out of a QGIS source, or the XML of a capabilities document.
func unwrapTemplate(text string) (string, error) {
	text = strings.ReplaceAll(text, "&amp;", "&")
	if !qgisSource.MatchString(text) {
		return urltemplate.WithoutDollars(text), nil
	}
	var address string
	source := query.Parse(text)
	for _, p := range source {
		switch _, value := p.Raw(); {
		case p.Is("url"):
			address = percent.Decode(value)
		case value != "" && (p.Is("authcfg", "username", "password", "referer") || strings.HasPrefix(p.Key, "http-header:")):
			return "", errors.New("this QGIS source has a login or a header: remove that part, and give it in the layer's headers")
		}
	}
	// The template is given JOSM's prefix, tms[MIN,MAX]:, which carries the zoom levels.
	return fmt.Sprintf("tms[%s,%s]:%s", cmp.Or(source.Get("zmin"), "0"), cmp.Or(source.Get("zmax"), "30"), address), nil
}

func parseTemplate(text string) (string, error) {
	text, err := unwrapTemplate(text)
	if err != nil {
		return "", err
	}
	parsed, err := urltemplate.Parse(text)
	if err != nil {
		return "", err
	}
	if strings.Contains(parsed.Expand(tile.Coord{}, urltemplate.Values{}), "#") {
		return "", errFragment
	}
	return text, nil
}
