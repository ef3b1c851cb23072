package discover

import "fmt"

// maxLogged bounds the lines of each kind that one discovery logs.
const maxLogged = 10

// logState is what the log has been told, so that a lasting fault is told once.
type logState struct {
	trouble   string
	succeeded bool
}

func (s *Server) logOutcome(told *logState, changed bool, problems []Problem, err error) {
	v := s.View()
	trouble := fmt.Sprint(err, problems)
	isNews := trouble != told.trouble
	switch {
	case err != nil && isNews && len(v.Entries) > 0:
		s.log.Warn("discovery failed; the layers found earlier stay", "cause", err, "layers", len(v.Entries))
	case err != nil && isNews:
		s.log.Warn("discovery failed; requests pass through uncached until it succeeds", "cause", err)
	case err == nil && (changed || !told.succeeded):
		s.log.Info("layers discovered", "layers", len(v.Entries), "documents", len(v.found.documents))
		if v.TileRoot != "" {
			s.log.Info("the origin has no tiles, so they are fetched from the host that its document names", "host", v.TileRoot)
		}
		for _, skipped := range v.Index.Skipped[:min(len(v.Index.Skipped), maxLogged)] {
			s.log.Warn("a layer, or a part of it, passes through uncached", "layer", skipped.Layer, "cause", skipped.Reason)
		}
		for _, host := range v.Index.ExternalHosts()[:min(len(v.Index.ExternalHosts()), maxLogged)] {
			s.log.Warn("the map needs another server, which clients ask directly and which is not cached", "host", host)
		}
		s.logUnmatchedSettings()
	}
	if isNews {
		for _, problem := range problems[:min(len(problems), maxLogged)] {
			s.log.Warn("a document cannot be read", "document", problem.Where, "cause", problem.Err)
		}
	}
	told.trouble, told.succeeded = trouble, err == nil
}

func (s *Server) reportHealth(found findings, problems []Problem, err error) {
	if err == nil && found.partial {
		err = fmt.Errorf("%s: %w", problems[0].Where, problems[0].Err)
	}
	s.health.Report(err)
}

func (s *Server) logUnmatchedSettings() {
	for _, name := range s.View().unmatchedSettings() {
		s.log.Warn("the config has settings for a layer that the origin does not list", "layer", name)
	}
}
