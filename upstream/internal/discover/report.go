package discover

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"foretile/upstream/internal/ogc"
)

// Report is what one discovery found, for an operator.
type Report struct {
	Services []Service
	Problems []Problem
	Skipped  []ogc.Skipped
	// Unmatched are the layers that the config has settings for and the origin does not list.
	Unmatched []string
	// OtherHosts are those that the documents name, and that are taken to mean the origin.
	OtherHosts []string
	// TileRoot is the one among them that has the tiles, if the origin has not.
	TileRoot string
}

// Service is a document that clients can start from.
type Service struct {
	// Protocol is WMTS, WMS, TMS, TileJSON, Catalog, Style or ArcGIS, and Kind the longer name of its document.
	Protocol string
	Kind     ogc.Kind
	// Where is its path and query, without secrets.
	Where string
}

var protocols = map[ogc.Kind]string{ogc.WMTS: "WMTS", ogc.WMS: "WMS", ogc.TileJSON: "TileJSON", ogc.Catalog: "Catalog", ogc.Style: "Style", ogc.ArcGIS: "ArcGIS"}

var errExternalHost = errors.New("the map needs this other server, which clients ask directly and which is not cached; " +
	"if it is a public name for the origin, give the URL of the whole server")

// Discover runs one discovery and puts it into force. It is for a server that is not started.
func (s *Server) Discover(ctx context.Context) (Report, error) {
	found, problems, err := s.discover(ctx, findings{})
	if err != nil {
		return Report{}, err
	}
	s.adopt(found)
	v := s.View()
	report := Report{Problems: problems, Skipped: v.Index.Skipped, Unmatched: v.unmatchedSettings(), OtherHosts: v.Index.OtherHosts(), TileRoot: v.TileRoot}
	for _, host := range v.Index.ExternalHosts() {
		report.Problems = append(report.Problems, Problem{host, errExternalHost})
	}
	for i, d := range found.documents {
		if kind := d.parsed.Kind; i == 0 || kind != ogc.TMSMap && kind != ogc.TileJSON && kind != ogc.ArcGIS {
			report.Services = append(report.Services, Service{cmp.Or(protocols[kind], "TMS"), kind, d.String()})
		}
	}
	return report, nil
}

// unmatchedSettings returns the layers that the config has settings for and the origin does not list.
func (v *View) unmatchedSettings() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(v.Config.Discovered)), func(name string) bool {
		return len(v.Entries) == 0 || v.Index.Layer(name) != nil || v.Index.Layer(v.Index.OtherName(name)) != nil
	})
}
