package protocol

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// WMSVersion is one of the two versions of WMS that are in use.
type WMSVersion uint8

const (
	wms130 WMSVersion = iota
	wms111
)

// wmsVersionOf negotiates as the standard says: a client gets the highest version that is not above its own, else the lowest.
func wmsVersionOf(q query.Query) WMSVersion {
	var numbers []int
	for part := range strings.SplitSeq(cmp.Or(q.Get("version"), q.Get("wmtver"), "1.3.0"), ".") {
		n, _ := strconv.Atoi(part)
		numbers = append(numbers, n)
	}
	if slices.Compare(numbers, []int{1, 3}) < 0 {
		return wms111
	}
	return wms130
}

func (v WMSVersion) String() string { return [...]string{"1.3.0", "1.1.1"}[v] }

// CapabilitiesType is the media type of the version's capabilities.
func (v WMSVersion) CapabilitiesType() string {
	return [...]string{"text/xml", "application/vnd.ogc.wms_xml"}[v]
}

// systemParam is what the version calls a coordinate system, in requests, documents and errors.
func (v WMSVersion) systemParam() string { return [...]string{"CRS", "SRS"}[v] }

// inAxisOrder swaps the axes of a box where the version puts north first, as 1.3.0 does for EPSG:4326. So it converts
// both to and from the order in BBOX. system is the request's or the document's name for the grid's coordinate system.
func (v WMSVersion) inAxisOrder(box tile.Box, system string, grid *tile.Grid) tile.Box {
	if v == wms130 && grid.NorthFirst() && !tile.IsCRS84(system) {
		return tile.Box{West: box.South, South: box.West, East: box.North, North: box.East}
	}
	return box
}
