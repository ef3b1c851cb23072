package ogc

import (
	"cmp"
	"errors"
	"math"
	"path"
	"slices"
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
	n := numbers(6, doc.Origin.X, doc.Origin.Y, doc.BoundingBox.MaxX, doc.BoundingBox.MaxY, doc.TileFormat.Width, doc.TileFormat.Height)
	if n == nil || min(n[4], n[5]) < 1 || max(n[4], n[5]) > 1<<20 || len(doc.TileSets.TileSet) == 0 || len(doc.TileSets.TileSet) > maxMatrices {
		return errors.New("its origin, bounding box, tile size or levels are missing")
	}
	system, world := parseCRS(string(doc.SRS)), true
	switch profile := strings.TrimPrefix(string(doc.TileSets.Profile), "global-"); {
	case system.code == mercatorCode && (profile == "mercator" || math.Abs(n[0]+tile.HalfWorld)+math.Abs(n[1]+tile.HalfWorld) < 1):
		copy(n, []float64{-tile.HalfWorld, -tile.HalfWorld, tile.HalfWorld, tile.HalfWorld})
	case system.code == geographicCode && (profile == "geodetic" || n[0] == -180 && n[1] == -90):
		copy(n, []float64{-180, -90, 180, 90})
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
		level := tile.Level{Left: n[0], SpanX: resolution[0] * n[4], SpanY: resolution[0] * n[5]}
		if n[4] != gdalTileSize && doc.gdalBox() != nil && hasGDALResolution(id, resolution[0]) {
			level.SpanX, level.SpanY, resized = resolution[0]*gdalTileSize, resolution[0]*gdalTileSize, true
		}
		level.Cols, level.Rows = tilesAcross(n[2]-n[0], level.SpanX), tilesAcross(n[3]-n[1], level.SpanY)
		level.Top = n[1] + float64(level.Rows)*level.SpanY
		if world && nearly(level.Top, n[3]) {
			level.Top = n[3]
		}
		directory, matrices = parent, append(matrices, matrix{percent.Decode(id), level, int(n[4]), int(n[5])})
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

// tilesAcross does not count a tile that only a rounded resolution would add.
func tilesAcross(extent, span float64) uint32 {
	tiles := extent / span
	if power := math.Exp2(math.Round(math.Log2(tiles))); math.Abs(tiles-power) < 1e-6*power {
		tiles = power
	}
	return max(toCount(math.Ceil(tiles-1e-3)), 1)
}

// mergeTileMap makes a TMS map another spelling of the set that has the same tiles, or
// else adds it to the layer as a grid of its own.
func (l *Entry) mergeTileMap(from *Entry) {
	r := *from.routes[0]
	r.style = l.Styles[0]
	var twins []string
	var levels map[string]string
	for _, link := range l.Links {
		if found := l.sameLevels(from, link.Set.Name); found != nil && !link.Unlisted {
			if twins, levels = appendNew(twins, link.Set.Name), found; link.Set.Name == r.set {
				twins = []string{r.set}
				break
			}
		}
	}
	if len(twins) == 1 && slices.Contains(l.Formats, r.format) {
		spec := r.set
		r.set, r.levels, r.style = twins[0], levels, ""
		l.routes = append(slices.Clip(l.routes), &r)
		l.addMapProxyTiles(&r, spec)
		return
	}
	r.set = "TMS " + r.set + " " + tile.Format(r.format).Extension()
	for _, link := range from.Links {
		set := *link.Set
		set.Name, set.identity = r.set, "TMS "+set.identity
		l.Links = append(slices.Clip(l.Links), &Link{Set: &set, Limits: link.Limits, ownRoute: true})
	}
	l.Formats, l.routes = appendNew(l.Formats, r.format), append(slices.Clip(l.routes), &r)
}

// sameLevels maps each level of a TMS map to the matrix of the named set that has the
// same tiles. It returns nil unless all have one.
func (l *Entry) sameLevels(tms *Entry, setName string) map[string]string {
	levels := map[string]string{}
	for _, theirs := range tms.Links {
		for _, m := range theirs.Set.matrices {
			for _, ours := range l.Links {
				if ours.Set.Name != setName || ours.Set.crs.code != theirs.Set.crs.code || m.id == "" {
					continue
				}
				if at := slices.IndexFunc(ours.Set.matrices, m.sameTiles); at >= 0 {
					levels[m.id] = ours.Set.matrices[at].id
				}
			}
			if m.id != "" && levels[m.id] == "" {
				return nil
			}
		}
	}
	return levels
}

func (m matrix) sameTiles(other matrix) bool {
	a, b := m.level, other.level
	return m.width == other.width && m.height == other.height && nearly(a.SpanX, b.SpanX) && a.Rows == b.Rows &&
		math.Abs(a.Left-b.Left) < a.SpanX/8 && math.Abs(a.Top-b.Top) < a.SpanY/8
}
