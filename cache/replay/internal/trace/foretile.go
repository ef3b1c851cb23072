package trace

import (
	"github.com/cespare/xxhash/v2"

	"foretile/tile"
)

// parseAccessLine reads a line of foretile's access log.
func (r *Reader) parseAccessLine(line []byte) (request Request, why reason) {
	var a response
	var client, outcome, layer, variant, z, x, y []byte
	wellFormed := eachMember(line, func(name, value []byte) {
		switch string(name) {
		case "time":
			a.time = value
		case "method":
			a.method = value
		case "status":
			a.status = value
		case "bytes":
			a.bytes = value
		case "client":
			client = value
		case "cache":
			outcome = value
		case "layer":
			layer = value
		case "variant":
			variant = value
		case "z":
			z = value
		case "x":
			x = value
		case "y":
			y = value
		}
	})
	switch {
	case !wellFormed:
		return request, badLogLine
	case z == nil:
		return request, notTile
	}
	coord, inRange := coordOf(z, x, y)
	switch {
	case !inRange:
		return request, badAddress
	case string(outcome) == "BYPASS":
		return request, bypassed
	}
	return r.complete(Request{Client: xxhash.Sum64(client), Key: tile.Key{Set: setOf(r, layer, variant), Coord: coord}}, a)
}
