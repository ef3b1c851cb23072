package upstream

import (
	"sync/atomic"

	"foretile/upstream/internal/ogc"
)

// pinnedPerLayer allows for a few formats, grids and spellings.
const pinnedPerLayer = 8

// pinnedSources keeps the first few of a layer's listed variants for as long as the layer lasts. Without it,
// thousands of layers would push each other out of the bounded table that is meant for clients' own variants.
type pinnedSources [pinnedPerLayer]atomic.Pointer[pinnedSource]

type pinnedSource struct {
	variant, address string
	ownRoute         bool
	source           *Source
}

// get returns a pyramid's source, which build makes the first time. It returns nil if there is no room for another.
func (u *pinnedSources) get(p *ogc.Pyramid, build func() *Source) *Source {
	for i := range u {
		if u[i].Load() == nil {
			u[i].CompareAndSwap(nil, &pinnedSource{p.Variant, p.Address, p.OwnRoute, build()})
		}
		if kept := u[i].Load(); kept.variant == p.Variant && kept.address == p.Address && kept.ownRoute == p.OwnRoute {
			return kept.source
		}
	}
	return nil
}
