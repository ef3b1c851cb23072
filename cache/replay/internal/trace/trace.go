// Package trace reads records of tile requests: trace CSV files, access logs and HAR files.
package trace

// files.go opens the files, and reader.go reads one: lines.go cuts it into lines, and each format has a file
// that parses them. urls.go, wms.go and wmts.go find the tile in a logged URL, and response.go adds its time
// and size. sorter.go puts a log in time order, and skips.go counts what was left out.

import "foretile/tile"

// Request is one client's request for one tile.
type Request struct {
	// Time is in nanoseconds, from any origin.
	Time int64
	// Client is the same for all the requests of one client.
	Client uint64
	// Key.Set stands for the layer and variant: see SetID.
	Key   tile.Key
	Bytes uint32
}

// SetID identifies a layer's variant within a trace.
func SetID(layer, variant string) tile.SetID { return tile.NewSetID(layer, variant, "") }
