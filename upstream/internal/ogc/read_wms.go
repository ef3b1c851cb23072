package ogc

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
)

type wmsCapabilities struct {
	mapCacheSigns
	Version text `xml:"version,attr"`
	// Only version 1.3.0 has these.
	MaxWidth  text `xml:"Service>MaxWidth"`
	MaxHeight text `xml:"Service>MaxHeight"`

	Request struct {
		GetMap wmsOperation
		Others []wmsOperation `xml:",any"`
	} `xml:"Capability>Request"`
	Layers []wmsLayer `xml:"Capability>Layer"`
}

type wmsOperation struct {
	Format []text
	Get    []href `xml:"DCPType>HTTP>Get>OnlineResource"`
	Post   []href `xml:"DCPType>HTTP>Post>OnlineResource"`
}

type wmsLayer struct {
	Name, Title text
	Abstract    text
	CRS, SRS    []text
	Attribution text `xml:"Attribution>Title"`
	Geographic  struct {
		West  text `xml:"westBoundLongitude"`
		South text `xml:"southBoundLatitude"`
		East  text `xml:"eastBoundLongitude"`
		North text `xml:"northBoundLatitude"`
	} `xml:"EX_GeographicBoundingBox"`
	LatLon  cornerAttributes `xml:"LatLonBoundingBox"`
	Boxes   []wmsBox         `xml:"BoundingBox"`
	Styles  []text           `xml:"Style>Name"`
	Legends []href           `xml:"Style>LegendURL>OnlineResource"`
	Layers  []wmsLayer       `xml:"Layer"`
}

type wmsBox struct {
	cornerAttributes
	CRS text `xml:"CRS,attr"`
	SRS text `xml:"SRS,attr"`
}

type cornerAttributes struct {
	MinX text `xml:"minx,attr"`
	MinY text `xml:"miny,attr"`
	MaxX text `xml:"maxx,attr"`
	MaxY text `xml:"maxy,attr"`
}

// getMapEndpoint is where WMS tiles are fetched.
type getMapEndpoint struct {
	kvpEndpoint
	// renderer tells apart endpoints that may draw one request differently.
	renderer string
	version  string
	// isOtherMap says that the documents describe another map than the one asked for here.
	isOtherMap bool
	// servesTiles marks a cache, which may refuse any box that is not one of its tiles.
	servesTiles bool
	// maxPixels is the longest side of a picture, or 0 if the capabilities give none.
	maxPixels int
}

// isGeoWebCache reports whether this is GeoWebCache's WMS-C, which reads every request as version 1.1.1.
func (at *getMapEndpoint) isGeoWebCache() bool { return at.renderer == "gwc" }

func (r *reader) readWMS(body []byte) error {
	var doc wmsCapabilities
	if err := decodeXML(body, &doc); err != nil {
		return err
	}
	getMap := doc.Request.GetMap
	if len(getMap.Get) == 0 {
		return errors.New("it has no URL for GetMap")
	}
	r.learnMount(getMap.Get[0].URL)
	r.noteMapCache(doc.mapCacheSigns)
	for _, operation := range append(doc.Request.Others, getMap) {
		for _, at := range append(operation.Get, operation.Post...) {
			r.advertise(at.URL)
		}
	}
	r.getMap = &getMapEndpoint{kvpEndpoint: *r.kvpAt(getMap.Get[0].URL), renderer: "wms", version: "1.1.1"}
	if doc.Version == "1.3.0" {
		r.getMap.version = "1.3.0"
	}
	r.getMap.servesTiles, r.getMap.maxPixels = doc.isCache(), doc.maxPixels()
	root := Entry{Metadata: tile.Metadata{Bounds: tile.World}, Styles: []string{""}, mapFormats: []string{}}
	for _, format := range getMap.Format[:min(len(getMap.Format), maxPerLayer)] {
		root.mapFormats = append(root.mapFormats, string(format))
	}
	root.Formats = usualFormats(root.mapFormats)
	for i := range doc.Layers {
		r.readWMSLayer(&doc.Layers[i], root)
	}
	return nil
}

func (doc *wmsCapabilities) maxPixels() (limit int) {
	for _, written := range []text{doc.MaxWidth, doc.MaxHeight} {
		if pixels, err := strconv.Atoi(string(written)); err == nil && pixels > 0 && (limit == 0 || pixels < limit) {
			limit = pixels
		}
	}
	return limit
}

// usualFormats returns those of a WMS's formats that tiles have, or else its first.
func usualFormats(listed []string) (formats []string) {
	for _, usual := range []string{"image/png", "image/jpeg", "image/webp", string(tile.Vector)} {
		if slices.Contains(listed, usual) {
			formats = append(formats, usual)
		}
	}
	if len(formats) == 0 {
		return []string{cmp.Or(cmp.Or(listed...), "image/png")}
	}
	return formats
}

// readWMSLayer starts from a copy of the parent, from which a layer inherits. It
// returns the names of the layer and of all below it.
func (r *reader) readWMSLayer(from *wmsLayer, l Entry) (names []string) {
	l.Name, l.Title, l.Attribution = string(from.Name), string(from.Title), cmp.Or(string(from.Attribution), l.Attribution)
	geographic, latLon := from.Geographic, from.LatLon
	if n := numbers(4, geographic.West, geographic.South, geographic.East, geographic.North); n != nil {
		l.Bounds, l.wms.bounds = degreesBox(n), degreesBox(n)
	} else if n := numbers(4, latLon.MinX, latLon.MinY, latLon.MaxX, latLon.MaxY); n != nil {
		l.Bounds, l.wms.bounds = degreesBox(n), degreesBox(n)
	}
	for _, list := range append(from.CRS, from.SRS...) {
		for name := range strings.FieldsSeq(string(list)) {
			l.wms.addName(name)
		}
	}
	for _, box := range from.Boxes {
		if n := numbers(4, box.MinX, box.MinY, box.MaxX, box.MaxY); n != nil {
			system := parseCRS(string(cmp.Or(box.CRS, box.SRS)))
			l.wms.addExtent(system, system.box(r.getMap.version, n))
		}
	}
	for _, style := range from.Styles {
		if len(l.WMSStyles) < maxPerLayer {
			l.WMSStyles = appendNew(l.WMSStyles, string(style))
		}
	}
	for _, legend := range from.Legends {
		r.advertiseLegend(legend.URL)
	}
	for i := range from.Layers {
		names = append(names, r.readWMSLayer(&from.Layers[i], l)...)
	}
	if l.Name == "" {
		return names
	}
	l.Members, l.hidesMembers = slices.Clip(names), len(names) == 0 && from.isGeoServerGroup()
	r.layers = append(r.layers, &l)
	return append(l.Members, l.Name)
}
