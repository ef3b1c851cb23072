package ogc

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/tile"
)

// AskArcGIS is the query for which an ArcGIS service describes itself in JSON.
const AskArcGIS = "f=json"

func isVectorService(rawPath string) bool {
	return strings.EqualFold(path.Base(rawPath), "VectorTileServer")
}

// arcGISService is the description of a VectorTileServer, or of a cached MapServer or ImageServer.
type arcGISService struct {
	Name, MapName, CopyrightText string
	Tiles                        []any
	DefaultStyles, TileMap       string
	MinLOD, MaxLOD               *int
	FullExtent                   arcGISExtent
	TileInfo                     *struct {
		Rows, Cols       float64 // pixels
		Format           string
		Origin           struct{ X, Y float64 }
		SpatialReference arcGISSystem
		LODs             []struct {
			Level      int
			Resolution float64
		}
	}
}

type arcGISSystem struct{ WKID, LatestWKID int }

func (s arcGISSystem) crs() crs {
	if code := cmp.Or(s.LatestWKID, s.WKID); code != 0 {
		return parseCRS("EPSG:" + strconv.Itoa(code))
	}
	return crs{} // it is given as WKT
}

type arcGISExtent struct {
	XMin, YMin, XMax, YMax float64
	SpatialReference       arcGISSystem
}

// readArcGIS resolves relative URLs below the service's own, as ArcGIS's clients do.
func (r *reader) readArcGIS(body []byte) error {
	base := strings.TrimRight(r.path, "/")
	directory, kind := path.Split(base)
	if kind != "MapServer" && kind != "ImageServer" && !isVectorService(base) {
		return fmt.Errorf("%w: its URL ends in none of MapServer, ImageServer and VectorTileServer", ErrNotDocument)
	}
	var service arcGISService
	_ = json.Unmarshal(body, &service) // the syntax is known to be sound, and ArcGIS writes "NaN" for a number that it lacks
	doc := tileJSON{"name": cmp.Or(service.Name, service.MapName), "attribution": service.CopyrightText, "tiles": service.Tiles, "format": "pbf"}
	if !isVectorService(base) {
		doc["tiles"], doc["format"] = []any{"tile/{z}/{y}/{x}"}, strings.TrimRight(service.TileInfo.Format, "0123456789") // as in PNG32
	}
	name := cmp.Or(strings.Trim(percent.Decode(path.Base(directory)), "/."), "default")
	_, _, isAbsolute := splitURL(cmp.Or(doc.texts("tiles")...))
	if r.path == r.origin.Path && isVectorService(base) && (r.path != base || isAbsolute) {
		name = kind // such a description is sound TileJSON too, and so has the name that TileJSON would
	}

	defer func(own string) { r.path = own }(r.path)
	r.path = base + "/"
	r.advertiseArcGISResources(&service)
	l := doc.entry(name, worldMercator)
	if err := service.setGrid(l); err != nil {
		r.skip(name, err.Error())
		return nil
	}
	r.addEntry(l, r.addTileURLs(l, doc))
	return nil
}

func (r *reader) advertiseArcGISResources(service *arcGISService) {
	if service.DefaultStyles != "" {
		style, _ := r.advertise(strings.TrimRight(service.DefaultStyles, "/") + "/root.json")
		if !hasDotSegment(style) {
			r.Guesses = append(r.Guesses, style)
		}
	}
	if service.TileMap != "" { // it says which tiles exist, and passes through
		r.advertise(service.TileMap)
		if t, err := parseTemplate(r.atOrigin(service.TileMap + "/{level}/{row}/{column}/{width}/{height}")); err == nil {
			r.patterns = append(r.patterns, t)
		}
	}
}

// setGrid gives a layer the service's tiling scheme and extent.
func (s *arcGISService) setGrid(l *Entry) error {
	info, extent := s.TileInfo, s.FullExtent
	if info == nil || len(info.LODs) == 0 && info.SpatialReference.crs().code == mercatorCode {
		return nil
	}
	system := info.SpatialReference.crs()
	hasExtent := extent.XMin < extent.XMax && extent.YMin < extent.YMax && extent.SpatialReference.crs().code == system.code
	// A scheme has no last column or row. It gets those of the world where that is known, else those of the data.
	east, south := extent.XMax, extent.YMin
	switch {
	case system.code == mercatorCode:
		east, south = tile.HalfWorld, -tile.HalfWorld
	case system.degrees:
		east, south = 180, -90
	case !hasExtent:
		return errors.New("it has no fullExtent in the coordinate system of its tiles")
	}
	if len(info.LODs) == 0 || len(info.LODs) > maxMatrices || min(info.Rows, info.Cols) < 1 || max(info.Rows, info.Cols) > 1<<20 {
		return errors.New("its tileInfo has no levels, or no tile size")
	}
	var matrices []matrix
	name := worldMercator.Name
	for _, lod := range info.LODs {
		level := tile.Level{Left: info.Origin.X, Top: info.Origin.Y, SpanX: lod.Resolution * info.Cols, SpanY: lod.Resolution * info.Rows}
		level.Cols, level.Rows = tilesAcross(east-level.Left, level.SpanX), tilesAcross(level.Top-south, level.SpanY)
		m := matrix{strconv.Itoa(lod.Level), level, int(info.Cols), int(info.Rows)}
		if lod.Resolution < 1e-12 || lod.Resolution > 1e15 || slices.ContainsFunc(matrices, func(earlier matrix) bool { return earlier.id == m.id }) {
			return fmt.Errorf("level %d of its tileInfo is repeated, or has an impossible resolution", lod.Level)
		}
		z, fits := mercatorZoom(system, m)
		if fits {
			m.level.Cols, m.level.Rows = 1<<z, 1<<z // whatever the rounding of its resolution
		}
		if !fits || int(z) != lod.Level {
			name = "default"
		}
		matrices = append(matrices, m)
	}
	l.Links = nil
	for _, set := range newMatrixSets(name, system, matrices) {
		l.Links = append(l.Links, &Link{Set: set, Limits: s.limits(set, hasExtent)})
		if hasExtent && set.Grid.CanProject() {
			west, south := set.Grid.Unproject(extent.XMin, extent.YMin)
			east, north := set.Grid.Unproject(extent.XMax, extent.YMax)
			l.Bounds = degreesBox([]float64{west, south, east, north})
		}
	}
	return nil
}

// limits returns the tiles of a set that hold data.
func (s *arcGISService) limits(set *MatrixSet, hasExtent bool) tile.Limits {
	limits, e := slices.Clone(set.allTiles), s.FullExtent
	for z, m := range set.matrices {
		lod, err := strconv.Atoi(m.id)
		at := m.level
		switch {
		case err != nil, s.MinLOD != nil && lod < *s.MinLOD, s.MaxLOD != nil && lod > *s.MaxLOD:
			limits[z] = tile.Range{}
		case hasExtent:
			limits[z] = overlap(limits[z], tile.Range{
				MinX: toCount((e.XMin - at.Left) / at.SpanX), EndX: toCount(math.Ceil((e.XMax - at.Left) / at.SpanX)),
				MinY: toCount((at.Top - e.YMax) / at.SpanY), EndY: toCount(math.Ceil((at.Top - e.YMin) / at.SpanY)),
			})
		}
	}
	return limits
}
