package discover

import "foretile/upstream/internal/ogc"

// inheritedFindings returns what a server that s replaces has discovered, if that was of the same origin. old may be nil.
func (s *Server) inheritedFindings(old *Server) findings {
	if old == nil || old.identity() != s.identity() {
		return findings{}
	}
	found := old.View().found
	documents := make([]*document, len(found.documents))
	for i, d := range found.documents {
		parsed, err := ogc.Parse(s.origin, d.path, d.body) // again, since the origin's URL may have other credentials
		if err != nil {
			return findings{}
		}
		documents[i] = &document{d.probe, d.answer, parsed}
	}
	found.documents = documents
	return found
}

// inheritAssets takes the cache of a server that s replaces, and reports whether that was for the same origin and account. old may be nil.
func (s *Server) inheritAssets(old *Server) bool {
	if old == nil || old.sharedName(old.View().Config.Defaults.Headers) != s.sharedName(s.View().Config.Defaults.Headers) {
		return false
	}
	s.documents.restore(old.documents.copyAll())
	s.hasAssetsFile = true // since old saves one when it is closed
	return true
}
