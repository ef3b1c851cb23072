package ogc

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

type wmtsLayer struct {
	Identifier text
	Title      []text
	Lower      text `xml:"WGS84BoundingBox>LowerCorner"`
	Upper      text `xml:"WGS84BoundingBox>UpperCorner"`
	Style      []struct {
		IsDefault  text `xml:"isDefault,attr"`
		Identifier text
		LegendURL  []href
	}
	Format    []text
	Dimension []struct {
		Identifier, Default text
		Value               []text
	}
	Links []struct {
		Sets   []text       `xml:"TileMatrixSet"`
		Limits []wmtsLimits `xml:"TileMatrixSetLimits>TileMatrixLimits"`
	} `xml:"TileMatrixSetLink"`
	Resources []struct {
		Format   text `xml:"format,attr"`
		Type     text `xml:"resourceType,attr"`
		Template text `xml:"template,attr"`
	} `xml:"ResourceURL"`
}

type wmtsLimits struct{ TileMatrix, MinTileRow, MaxTileRow, MinTileCol, MaxTileCol text }

func (w *wmtsReader) readLayer(from *wmtsLayer) (*Entry, error) {
	l := &Entry{Metadata: tile.Metadata{Name: string(from.Identifier), Title: string(cmp.Or(from.Title...)), Bounds: degreesBox(numbers(4, from.Lower, from.Upper))}}
	l.noDefaultStyle = len(from.Style) > 1
	for _, style := range from.Style {
		if style.IsDefault == "true" || style.IsDefault == "1" {
			l.Styles, l.noDefaultStyle = slices.Insert(l.Styles, 0, string(style.Identifier)), false
		} else {
			l.Styles = append(l.Styles, string(style.Identifier))
		}
		for _, legend := range style.LegendURL {
			w.advertiseLegend(legend.URL)
		}
	}
	if len(l.Styles) == 0 {
		l.Styles = []string{"default"}
	}
	for _, format := range from.Format {
		l.Formats = appendNew(l.Formats, string(format))
	}
	for _, d := range from.Dimension {
		if p := query.New(string(d.Identifier), string(d.Default)); isPlainName(p.Name) && !slices.Contains(getTileKeys, p.Key) {
			l.dimensions = append(l.dimensions, dimension{p, string(cmp.Or(d.Value...))})
		}
	}
	linkErr := w.readLinks(l, from)
	templateErr := w.readResources(l, from)
	for _, link := range l.Links {
		if w.kvpStated || len(l.routes) == 0 {
			link.kvp = w.kvp
		}
	}
	switch {
	case l.Name == "":
		return nil, errors.New("it has no identifier")
	case len(l.Links) == 0:
		return nil, cmp.Or(linkErr, errors.New("it has no tile matrix set"))
	case len(l.Formats) == 0:
		return nil, errors.New("it has no format")
	case w.kvp == nil && len(l.routes) == 0:
		return nil, cmp.Or(templateErr, errors.New("it has no URL for tiles"))
	case linkErr != nil:
		w.skip(l.Name, linkErr.Error())
	}
	return l, nil
}

func (w *wmtsReader) readLinks(l *Entry, from *wmtsLayer) (err error) {
	for _, link := range from.Links {
		for _, name := range link.Sets {
			sets := w.sets[string(name)]
			if len(sets) == 0 {
				err = fmt.Errorf("tile matrix set %.60q: %w", name, cmp.Or(w.badSets[string(name)], errors.New("the document does not define it")))
			}
			for _, set := range sets {
				if len(l.Links) < maxPerLayer {
					l.Links = append(l.Links, &Link{Set: set, Limits: readLimits(set, link.Limits)})
				}
			}
		}
	}
	return err
}

// readLimits ignores limits that make no sense, since the origin can still refuse a tile itself.
func readLimits(set *MatrixSet, entries []wmtsLimits) tile.Limits {
	whole := set.allTiles
	limits := make(tile.Limits, len(whole))
	understood, rowsFromOne := false, false
	for _, entry := range entries {
		id := string(entry.TileMatrix)
		z, known := set.zooms[id]
		if !known {
			z, known = set.zooms[id[strings.LastIndexByte(id, ':')+1:]]
		}
		if !known {
			continue
		}
		understood, limits[z] = true, whole[z]
		if n := numbers(4, entry.MinTileCol, entry.MinTileRow, entry.MaxTileCol, entry.MaxTileRow); n != nil && n[0] <= n[2] && n[1] <= n[3] {
			limits[z] = tile.Range{MinX: toCount(n[0]), MinY: toCount(n[1]), EndX: toCount(n[2] + 1), EndY: toCount(n[3] + 1)}
			rowsFromOne = rowsFromOne || limits[z].MinY >= whole[z].EndY
		}
	}
	if !understood {
		return whole
	}
	for z := range limits {
		// Old GeoWebCache versions list rows from 1, and serve them from 0.
		if rowsFromOne && limits[z].MinY > 0 {
			limits[z].MinY--
		}
		limits[z] = overlap(whole[z], limits[z])
	}
	return limits
}

var layerField = regexp.MustCompile(`(?i)\{layer\}`)

func (w *wmtsReader) readResources(l *Entry, from *wmtsLayer) (lastErr error) {
	for _, resource := range from.Resources[:min(len(from.Resources), maxPerLayer)] {
		rawURL := layerField.ReplaceAllLiteralString(pattern.UnescapeBraces(string(resource.Template)), percent.EncodeExcept(l.Name, "-._~:,@/"))
		t, err := parseTemplate(w.atOrigin(rawURL))
		if err == nil {
			w.patterns = append(w.patterns, t)
			if strings.EqualFold(string(resource.Type), "tile") {
				w.noteTileURL(rawURL)
				err = l.addTemplate(t, string(resource.Format))
			}
		}
		lastErr = cmp.Or(err, lastErr)
	}
	return lastErr
}
