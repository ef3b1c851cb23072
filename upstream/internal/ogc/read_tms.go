package ogc

import (
	"cmp"
	"errors"
	"math"
	"path"
	"strings"

	"foretile/internal/percent"
	"foretile/tile"
)

func (r *reader) readTMSList(body []byte) error {
	var doc struct {
		Services []href `xml:"TileMapService"`
		Maps     []href `xml:"TileMaps>TileMap"`
	}
	if err := decodeXML(body, &doc); err != nil {
		return err
	}
	for i, child := range append(doc.Services, doc.Maps...) {
		if i == 0 {
			r.learnMount(child.URL)
		}
		path, _ := r.advertise(child.URL)
		r.Children = append(r.Children, path)
	}
	return nil
}

type tileMap struct {
	Title, SRS  text
	BoundingBox cornerAttributes
	Origin      struct {
		X text `xml:"x,attr"`
		Y text `xml:"y,attr"`
	}
	TileFormat struct {
		Width     text `xml:"width,attr"`
		Height    text `xml:"height,attr"`
		MediaType text `xml:"mime-type,attr"`
		Extension text `xml:"extension,attr"`
	}
	TileSets struct {
		Profile text `xml:"profile,attr"`
		TileSet []struct {
			href
			Resolution text `xml:"units-per-pixel,attr"`
		}
	}
}

func (r *reader) readTileMap(body []byte) error {
	var doc tileMap
	if err := decodeXML(body, &doc); err != nil {
		return err
	}
	layer, set := tileMapNames(r.path)
	l := &Entry{Metadata: tile.Metadata{Name: layer, Title: string(doc.Title), Bounds: tile.World}, Styles: []string{"default"}}
	if err := r.readTileSets(l, set, &doc); err != nil {
		r.skip(layer, "its TMS tile map: "+err.Error())
		return nil
	}
	r.layers = []*Entry{l}
	if box := doc.gdalBox(); box != nil {
		r.placeByGDALBox(box)
	}
	return nil
}

// tileMapNames reads the spellings of MapProxy (layer/grid) and of GeoWebCache and MapCache (layer@grid).
func tileMapNames(documentPath string) (layer, set string) {
	documentPath = strings.TrimSuffix(strings.TrimRight(percent.Decode(documentPath), "/"), "/tilemapresource.xml")
	_, name, found := strings.Cut(documentPath, "/1.0.0/")
	if !found {
		name = strings.Trim(path.Base(documentPath), "/.")
	}
	parts := strings.FieldsFunc(name, func(r rune) bool { return r == '/' || r == '@' })
	parts = append(parts, "", "")
	return cmp.Or(parts[0], "default"), cmp.Or(parts[1], "tms")
}

func (r *reader) readTileSets(l *Entry, setName string, doc *tileMap) error {
	levels := len(doc.TileSets.TileSet)
	n := numbers(6, doc.Origin.X, doc.Origin.Y, doc.BoundingBox.MaxX, doc.BoundingBox.MaxY, doc.TileFormat.Width, doc.TileFormat.Height)
	if n == nil || min(n[4], n[5]) < 1 || max(n[4], n[5]) > 1<<20 || levels == 0 || levels > maxMatrices {
		return errors.New("its origin, bounding box, tile size or levels are missing")
	}
	box, width, height := tile.Box{West: n[0], South: n[1], East: n[2], North: n[3]}, n[4], n[5]
	system, world := parseCRS(string(doc.SRS)), true
	switch profile := strings.TrimPrefix(string(doc.TileSets.Profile), "global-"); {
	case system.code == mercatorCode && (profile == "mercator" || math.Abs(box.West+tile.HalfWorld)+math.Abs(box.South+tile.HalfWorld) < 1):
		box = tile.Box{West: -tile.HalfWorld, South: -tile.HalfWorld, East: tile.HalfWorld, North: tile.HalfWorld}
	case system.code == geographicCode && (profile == "geodetic" || box.West == -180 && box.South == -90):
		box = tile.World
	default:
		world = false
	}
	r.learnMount(doc.TileSets.TileSet[0].URL)
	var matrices []matrix
	var directory string
	var resized bool
	for i, tileSet := range doc.TileSets.TileSet {
		levelPath, _ := r.advertise(tileSet.URL)
		parent, id := path.Split(strings.TrimRight(levelPath, "/"))
		resolution := numbers(1, tileSet.Resolution)
		if resolution == nil || resolution[0] < 1e-12 || id == "" || i > 0 && parent != directory {
			return errors.New("its levels have no resolution, or no common URL")
		}
		level := tile.Level{Left: box.West, SpanX: resolution[0] * width, SpanY: resolution[0] * height}
		if width != gdalTileSize && doc.gdalBox() != nil && hasGDALResolution(id, resolution[0]) {
			level.SpanX, level.SpanY, resized = resolution[0]*gdalTileSize, resolution[0]*gdalTileSize, true
		}
		level.Cols, level.Rows = tilesAcross(box.East-box.West, level.SpanX), tilesAcross(box.North-box.South, level.SpanY)
		level.Top = box.South + float64(level.Rows)*level.SpanY
		if world && nearly(level.Top, box.North) {
			level.Top = box.North
		}
		directory, matrices = parent, append(matrices, matrix{percent.Decode(id), level, int(width), int(height)})
	}
	t, err := parseTemplate(directory+"{TileMatrix}/{TileCol}/{TileRow}."+percent.Encode(string(doc.TileFormat.Extension)), "")
	if err != nil {
		return err
	}
	for _, set := range newMatrixSets(setName, system, matrices) {
		if !world && !set.Grid.SameTiles(tile.WebMercator) {
			set.Grid.CRS = "" // servers disagree on what a local Origin means
		}
		if resized { // what was stored under the stated resolutions has the numbers of other levels
			set.identity += " resized"
		}
		l.Links = append(l.Links, &Link{Set: set, Limits: set.allTiles})
	}
	l.Formats = []string{cmp.Or(string(doc.TileFormat.MediaType), formatOf(string(doc.TileFormat.Extension)))}
	l.routes = []*route{{template: t, format: l.Formats[0], style: l.Styles[0], set: setName, fromBottom: true}}
	r.patterns = append(r.patterns, t)
	return nil
}
