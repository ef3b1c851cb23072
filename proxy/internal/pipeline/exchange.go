package pipeline

import (
	"net/http"
	"time"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/internal/bypass"
	"foretile/internal/splice"
	"foretile/proxy/internal/limit"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// exchange is one request, whichever way it came in, and what has been decided about it.
type exchange struct {
	*sender
	method, target string
	arrived        time.Time
	isPreflight    bool
	// isPreview marks the dashboard's requests, which neither referers nor limits.per_client apply to.
	isPreview bool
	// isCounted and isCountedMiss say which of its client's allowances the request has used.
	isCounted, isCountedMiss bool
	// mayWait is false on the fast path, which must not wait for the network.
	mayWait bool
	// shared says that other requests on its HTTP/2 connection wait behind this one, so it must not wait for the disk or for memory either.
	shared bool
	spare  *[]byte      // see cache.Find
	pipes  *splice.Pool // nil unless the body may be sent from a pipe
	dryRun *dryRun      // nil unless the request is only being explained

	decision
}

// decision is how a request is to be answered.
type decision struct {
	action action
	// variesByAccept says that the tile was chosen by the request's Accept.
	variesByAccept bool
	overLimit      limit.Kind // sendLimited
	retrySeconds   int32      // sendLimited
	// client tells senders apart for limits and for fairness: by the name of their key, the subject of their token, or else their address.
	client  uint64
	keyName string

	route   protocol.Route
	result  cache.Result    // sendTile and sendFailure
	failure *upstream.Error // sendFailure
	version int64           // sendTile, if the route AsksVersion
	bypass  bypass.Reason   // passThrough
	drawn   *drawnMap       // sendMap
	// relayed is the X-Cache with which the relay answered a passThrough, which may be for a cached document. It is "" for a refusal.
	relayed string
	// plain is the tile's body inflated, if the client needs that, and plainHold is its share of the memory budget.
	plain     []byte
	plainHold budget.Releaser
}

type action uint8

const (
	// undecided means that the answer needs the network, and mayWait is false. The fast path hands the request on.
	undecided action = iota
	sendTile
	// inflateTile is a sendTile whose tile has yet to be unzipped, since the exchange is shared and that may wait.
	inflateTile
	sendMap
	sendFailure
	sendRefusal // sends route.Refusal
	sendLimited
	sendDocument
	sendPreflight
	passThrough
)

func (x *exchange) isReading() bool {
	return x.method == http.MethodGet || x.method == http.MethodHead
}

func (x *exchange) refuse(status int, message string) {
	x.action, x.route.Refusal = sendRefusal, protocol.Plain(status, message)
}
