package upstream

import (
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"foretile/internal/acceptheader"
	"foretile/tile"
)

// A source has room for every common Accept value, and for the first few others that are asked for.
const (
	maxUncommonAccepts = 8
	maxAcceptLength    = 256
)

// The flags of Source.vary: a tile of the source has been looked at, and one has said Vary: Accept.
const (
	tileSeen = 1 << iota
	variesByAccept
)

// negotiation is what is known of an HTTP origin that may answer by Accept. The source itself always
// asks for */*, so its keys do not depend on that. Each other value has a source of its own.
type negotiation struct {
	origin httpOrigin

	mu       sync.Mutex // held to replace sources
	uncommon int
	sources  atomic.Pointer[map[acceptheader.Value]*Source]
}

func newNegotiation(origin httpOrigin) *negotiation {
	n := &negotiation{origin: origin}
	n.sources.Store(&map[acceptheader.Value]*Source{})
	return n
}

// Varies reports whether the origin is known to choose tiles by the Accept header.
func (s *Source) Varies() bool { return s.vary.Load()&variesByAccept != 0 }

// MayVary reports whether it is still unknown if the origin chooses tiles by Accept, because NoteVary has not been given a tile yet.
func (s *Source) MayVary() bool { return s.negotiation != nil && s.vary.Load()&tileSeen == 0 }

// assumeVary is for an origin that may answer by Accept without saying so.
func (s *Source) assumeVary() {
	if s.negotiation != nil {
		s.vary.Store(tileSeen | variesByAccept)
	}
}

// NoteVary reports whether the origin chose one of the source's tiles by Accept, and remembers that for
// Varies. It learns nothing from a missing tile, since an error page may vary though the tiles do not.
func (s *Source) NoteVary(t *tile.Tile) bool {
	varies, learned := t.Has(tile.VariesByAccept), uint32(tileSeen)
	if varies {
		learned |= variesByAccept
	}
	switch {
	case s.vary.Load()&learned == learned: // a hit writes nothing that others read
	case s.negotiation == nil:
		return false
	case t.Status == http.StatusOK:
		s.vary.Or(learned)
	}
	return varies
}

// ForAccept returns the source of the tiles that the origin gives for an Accept value. That is in the same layer, so purges reach it.
// It returns nil for an uncommon value that is too long, or one too many. For a known value it takes no lock.
func (s *Source) ForAccept(accept acceptheader.Value) *Source { return s.forAccept(accept, true) }

// PeekForAccept is ForAccept, but does not remember the value, and so does not count towards the limit.
func (s *Source) PeekForAccept(accept acceptheader.Value) *Source { return s.forAccept(accept, false) }

func (s *Source) forAccept(accept acceptheader.Value, remember bool) *Source {
	n := s.negotiation
	// To a URL of vector tiles, a browser's list of images says only */*.
	if n == nil || accept == "" || accept.IsBrowser() && s.Format == tile.Vector {
		return s
	}
	if known := (*n.sources.Load())[accept]; known != nil {
		return known
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	sources := *n.sources.Load()
	if known := sources[accept]; known != nil {
		return known
	}
	if !accept.IsCommon() && (n.uncommon == maxUncommonAccepts || len(accept) > maxAcceptLength) {
		return nil
	}
	header := strings.Clone(string(accept)) // it may point into a connection's buffer
	origin := httpOrigin{n.origin.getter.WithAccept(header, !accept.IsCommon()), n.origin.url}
	source := s.withOrigin(tile.NewSetID(s.Layer, "accept "+header, s.ID.String()), origin)
	if !remember {
		return source
	}
	if !accept.IsCommon() {
		n.uncommon++
	}
	sources = maps.Clone(sources)
	sources[acceptheader.Value(header)] = source
	n.sources.Store(&sources)
	return source
}
