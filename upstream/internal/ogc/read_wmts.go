package ogc

import (
	"fmt"
	"slices"
	"strings"

	"foretile/tile"
)

type wmtsCapabilities struct {
	Operations []struct {
		Name string `xml:"name,attr"`
		Get  []struct {
			href
			Encodings []text `xml:"Constraint>AllowedValues>Value"`
		} `xml:"DCP>HTTP>Get"`
		Post []href `xml:"DCP>HTTP>Post"`
	} `xml:"OperationsMetadata>Operation"`
	Layers []wmtsLayer `xml:"Contents>Layer"`
	Sets   []wmtsSet   `xml:"Contents>TileMatrixSet"`
	Self   []href      `xml:"ServiceMetadataURL"`
}

type wmtsSet struct {
	Identifier, SupportedCRS text
	TileMatrix               []struct {
		Identifier, ScaleDenominator, TopLeftCorner      text
		TileWidth, TileHeight, MatrixWidth, MatrixHeight text
	}
}

func (s *wmtsSet) read() ([]*MatrixSet, error) {
	if len(s.TileMatrix) == 0 || len(s.TileMatrix) > maxMatrices {
		return nil, fmt.Errorf("it has %d matrices, not 1 to %d", len(s.TileMatrix), maxMatrices)
	}
	system := parseCRS(string(s.SupportedCRS))
	var matrices []matrix
	for _, m := range s.TileMatrix {
		n := numbers(7, m.ScaleDenominator, m.TopLeftCorner, m.TileWidth, m.TileHeight, m.MatrixWidth, m.MatrixHeight)
		if n == nil || n[0] < 1e-6 || slices.Min(n[3:]) < 1 { // a scale, a corner and then four sizes
			return nil, fmt.Errorf("matrix %.40q has a missing or impossible number", m.Identifier)
		}
		if m.Identifier == "" || slices.ContainsFunc(matrices, func(earlier matrix) bool { return earlier.id == string(m.Identifier) }) {
			return nil, fmt.Errorf("the matrix id %.40q is empty or repeated", m.Identifier)
		}
		scale, width, height, cols, rows := n[0], n[3], n[4], n[5], n[6]
		pixel := scale * tile.MetresPerPixel
		if system.degrees {
			pixel /= tile.MetresPerDegree
		}
		level := tile.Level{SpanX: pixel * width, SpanY: pixel * height, Cols: toCount(cols), Rows: toCount(rows)}
		level.Left, level.Top = system.topLeft(n[1], n[2])
		matrices = append(matrices, matrix{string(m.Identifier), level, int(min(width, 1<<20)), int(min(height, 1<<20))})
	}
	return newMatrixSets(string(s.Identifier), system, matrices), nil
}

// wmtsReader holds what a document's layers share.
type wmtsReader struct {
	*reader
	sets    map[string][]*MatrixSet
	badSets map[string]error
	// kvp is the GetTile endpoint, and kvpStated says that the document calls it KVP.
	kvp       *kvpEndpoint
	kvpStated bool
}

func (r *reader) readWMTS(body []byte) error {
	var doc wmtsCapabilities
	if err := decodeXML(body, &doc); err != nil {
		return err
	}
	w := &wmtsReader{reader: r, sets: map[string][]*MatrixSet{}, badSets: map[string]error{}}
	w.readOperations(&doc)
	r.getTile = w.kvp
	for _, set := range doc.Sets {
		w.sets[string(set.Identifier)], w.badSets[string(set.Identifier)] = set.read()
	}
	for i := range doc.Layers {
		if layer, err := w.readLayer(&doc.Layers[i]); err != nil {
			r.skip(string(doc.Layers[i].Identifier), err.Error())
		} else {
			r.layers = append(r.layers, layer)
		}
	}
	return nil
}

func (w *wmtsReader) readOperations(doc *wmtsCapabilities) {
	var urls []string
	for _, operation := range doc.Operations {
		for _, get := range operation.Get {
			urls = append(urls, get.URL)
		}
		for _, post := range operation.Post {
			urls = append(urls, post.URL)
		}
	}
	for _, self := range doc.Self {
		urls = append(urls, self.URL)
	}
	w.learnMount(urls...)
	for _, rawURL := range urls {
		w.advertise(rawURL)
	}
	for _, operation := range doc.Operations {
		for _, get := range operation.Get {
			stated := slices.ContainsFunc(get.Encodings, func(e text) bool { return strings.EqualFold(string(e), "KVP") })
			if !strings.EqualFold(operation.Name, "GetTile") || !stated && len(get.Encodings) > 0 {
				continue
			}
			at := w.kvpAt(get.URL)
			w.moreGetTile = append(w.moreGetTile, at)
			if !w.kvpStated && (stated || w.kvp == nil) {
				w.kvp, w.kvpStated = at, stated
				if stated {
					w.noteTileURL(get.URL)
				}
			}
		}
	}
	w.moreGetTile = slices.DeleteFunc(w.moreGetTile, func(at *kvpEndpoint) bool { return pathKey(at.path) == pathKey(w.kvp.path) })
}
