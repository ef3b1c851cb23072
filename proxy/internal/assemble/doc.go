// Package assemble draws a map of any box and size from cached tiles, as the answer to a WMS GetMap.
//
// [Map.Add] plans a map, with no I/O. [Assembler.Gather] then gets its tiles through the cache, and [Tiles.Draw] draws them.
package assemble

// To follow a map, read these files in order.
//
//	map.go          what the client asked for, and its limits.
//	plan.go         chooses a level and tiles for each layer. layer.go says where their pixels fall in the map.
//	assembler.go    bounds the maps in progress.
//	tiles.go        gathers the tiles, and summary.go works out the map's lifetime from theirs.
//	draw.go         draws one row of tiles at a time, with decode.go, resample.go and pixels.go.
