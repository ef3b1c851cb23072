package upstream

import (
	"foretile/config"
	"foretile/tile"
)

// Source is a set of tiles, with its settings and the way to fetch it.
type Source struct {
	tile.Set
	Settings *config.Layer
	Origin   *Endpoint
	// Parts are the other layers that its tiles show, as those of a WMS group do.
	// Their purges and their auth apply too.
	Parts []Part
}

// Part is a layer that is drawn into another's tiles.
type Part struct {
	Layer string
	Auth  *config.Auth
}
