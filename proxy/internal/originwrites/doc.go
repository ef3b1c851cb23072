// Package originwrites purges the tiles that a client changes by writing to the origin through the proxy, in drop-in
// mode. It knows WFS transactions, GeoWebCache's truncates and reseeds, and writes to GeoServer's REST API.
// The stats count these purges as "relayed".
//
// [Purger.Watch] wraps the transport of a request that passes through. The request and its answer are not altered.
package originwrites

// To follow a write, read these files in order.
//
//	write.go       recognises a request that may be a write, by its method and path.
//	exchange.go    reads its body on the way to the origin, and purges before the client gets the answer.
//	answer.go      decides from the answer whether the origin carried the write out.
//	site.go        finds the layers that the write names. configured.go adds those with a url at the same server.
//	batch.go       gathers the purges, and purger.go makes them.
//	repeat.go      purges again later, since the origin's own cache may give old tiles for a while.
//
// There are three kinds of write.
//
//	transaction.go    a WFS transaction. gml.go and xml.go read its geometries, and transaction_result.go its answer.
//	geowebcache.go    a truncate or reseed. tasks.go polls task_list.go until the work ends, and purges again.
//	geoserver.go      a change to a layer, style or store.
