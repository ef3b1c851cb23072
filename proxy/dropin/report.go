package dropin

import (
	"context"
	"fmt"

	"foretile/upstream"
	"foretile/upstream/ogc"
)

// maxLogged bounds the lines of each kind that one discovery logs.
const maxLogged = 10

// reported is what the log has been told, so that a lasting fault is told once.
type reported struct {
	trouble   string
	succeeded bool
}

func (s *Site) report(told *reported, changed bool, problems []Problem, err error) {
	v := s.current.Load()
	trouble := fmt.Sprint(err, problems)
	isNews := trouble != told.trouble
	switch {
	case err != nil && isNews && len(v.layers) > 0:
		s.log.Warn("discovery failed; the layers found earlier stay", "cause", err, "layers", len(v.layers))
	case err != nil && isNews:
		s.log.Warn("discovery failed; requests pass through uncached until it succeeds", "cause", err)
	case err == nil && (changed || !told.succeeded):
		s.log.Info("layers discovered", "layers", len(v.layers), "documents", len(v.found.documents))
		if v.sources.elsewhere != "" {
			s.log.Info("the origin has no tiles, so they are fetched from the host that its document names", "host", v.sources.elsewhere)
		}
		for _, skipped := range v.index.Skipped[:min(len(v.index.Skipped), maxLogged)] {
			s.log.Warn("a layer, or a part of it, passes through uncached", "layer", skipped.Layer, "cause", skipped.Reason)
		}
		s.reportUnmatchedSettings()
	}
	if isNews {
		for _, problem := range problems[:min(len(problems), maxLogged)] {
			s.log.Warn("a document cannot be read", "document", problem.Where, "cause", problem.Err)
		}
	}
	told.trouble, told.succeeded = trouble, err == nil
}

// Report is what one discovery found, for an operator.
type Report struct {
	Services []Service
	Problems []Problem
	Skipped  []ogc.Skipped
	// OtherHosts are those that the documents name, and that are taken to mean the origin.
	OtherHosts []string
	// TileRoot is the one among them that has the tiles, if the origin has not.
	TileRoot string
}

// Service is a document that clients can start from.
type Service struct {
	Kind ogc.Kind
	// Where is its path and query, without secrets.
	Where string
}

// Discover runs one discovery and puts it into force. It is for a site that is not started.
func (s *Site) Discover(ctx context.Context) (Report, error) {
	found, problems, err := s.discover(ctx, findings{})
	if err != nil {
		return Report{}, err
	}
	s.adopt(found)
	report := Report{Problems: problems, Skipped: s.index().Skipped, OtherHosts: s.index().OtherHosts(), TileRoot: found.elsewhere(s.origin)}
	for i, d := range found.documents {
		if kind := d.parsed.Kind; i == 0 || kind != ogc.TMSMap && kind != ogc.TileJSON {
			report.Services = append(report.Services, Service{kind, d.String()})
		}
	}
	return report, nil
}

// Grid is a layer's tiles in one of the origin's grids, in the default format and style.
type Grid struct {
	Name   string
	Source *upstream.Source
}

// Grids returns those that the origin lists for a layer. One that only WMS offers has none.
func (s *Site) Grids(layer string) (grids []Grid) {
	v := s.current.Load()
	l := v.index.Layer(layer)
	for _, link := range l.Links {
		if p, ok := l.Default(link); ok && !link.Unlisted {
			grids = append(grids, Grid{link.Set.Name, v.sources.get(p)})
		}
	}
	return grids
}
