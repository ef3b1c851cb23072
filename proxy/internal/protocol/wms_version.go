package protocol

import (
	"cmp"
	"encoding/xml"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// WMSVersion is one of the two versions of WMS that are in use.
type WMSVersion uint8

// The versions.
const (
	WMS130 WMSVersion = iota
	WMS111
)

// wmsVersionOf negotiates as the standard says: a client gets the highest version that is not above its own, else the lowest.
func wmsVersionOf(q query.Query) WMSVersion {
	var numbers []int
	for part := range strings.SplitSeq(cmp.Or(q.Get("version"), q.Get("wmtver"), "1.3.0"), ".") {
		n, _ := strconv.Atoi(part)
		numbers = append(numbers, n)
	}
	if slices.Compare(numbers, []int{1, 3}) < 0 {
		return WMS111
	}
	return WMS130
}

func (v WMSVersion) String() string { return [...]string{"1.3.0", "1.1.1"}[v] }

// CapabilitiesType is the media type of the version's capabilities.
func (v WMSVersion) CapabilitiesType() string {
	return [...]string{"text/xml", "application/vnd.ogc.wms_xml"}[v]
}

// systemParam is what the version calls a coordinate system, in requests, documents and errors.
func (v WMSVersion) systemParam() string { return [...]string{"CRS", "SRS"}[v] }

// inOrder turns a box into the version's order of axes, or back. system is a name for that of the grid.
func (v WMSVersion) inOrder(box tile.Box, system string, grid *tile.Grid) tile.Box {
	if v == WMS130 && grid.NorthFirst() && !tile.IsCRS84(system) {
		return tile.Box{West: box.South, South: box.West, East: box.North, North: box.East}
	}
	return box
}

// Exception returns a service exception report. code may be empty.
func (v WMSVersion) Exception(status int, code, text string) Refusal {
	if code != "" {
		code = ` code="` + code + `"`
	}
	contentType, namespace := "text/xml", ` xmlns="http://www.opengis.net/ogc"`
	if v == WMS111 {
		contentType, namespace = "application/vnd.ogc.se_xml", ""
	}
	return Refusal{status, contentType, xml.Header + `<ServiceExceptionReport version="` + v.String() + `"` + namespace + `>
  <ServiceException` + code + `>` + escape(text) + `</ServiceException>
</ServiceExceptionReport>
`}
}
