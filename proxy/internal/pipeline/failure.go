package pipeline

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// writeFailure never answers 204 or 404, which GDAL would write into its output as a hole.
func (x *response) writeFailure() {
	failure, header := x.failure, x.Header()
	status, code := statusFor(failure), "NoApplicableCode"
	if failure.Certain {
		code = "InvalidParameterValue"
	}
	x.route.Refusal = protocol.Plain(status, failure.Error())
	switch {
	case x.route.WMTS:
		x.route.Refusal = protocol.Exception(status, code, "", failure.Error())
	case x.route.Kind == protocol.Map:
		x.route.Refusal = x.route.WMS.Exception(status, "", failure.Error())
	}
	switch theirs := failure.Explanation; {
	case theirs != nil:
		if x.route.FromSite { // whose clients expect the origin's own status, even a WMS's 200
			status = theirs.Status
		}
		x.route.Refusal = protocol.Refusal{Status: status, ContentType: cmp.Or(theirs.ContentType, "text/plain"), Body: string(theirs.Body)}
		header.Set("Content-Security-Policy", "sandbox; default-src 'none'") // it may repeat the client's text
	case failure.Reason == upstream.RetryAfter:
		header.Set("Retry-After", strconv.Itoa(max(int(time.Until(failure.RetryAt)/time.Second)+1, 1)))
	case !failure.Sent() && !failure.Certain:
		header.Set("Retry-After", "1")
	}
	header.Set("X-Cache", "MISS")
	header.Set("Cache-Status", string(x.appendForward(nil, failure.Status))+"; detail="+string(failure.Reason))
	x.writeRefusal()
}

func statusFor(failure *upstream.Error) int {
	switch {
	case failure.Certain:
		return http.StatusBadRequest
	case failure.Reason == upstream.Timeout:
		return http.StatusGatewayTimeout
	case failure.Reason == upstream.QueueFull, failure.Reason == upstream.RetryAfter, failure.Reason == upstream.NoRoom:
		return http.StatusServiceUnavailable
	}
	return http.StatusBadGateway
}

// refuseForNow answers 503, which tells a client to come back.
func (x *response) refuseForNow(message string) {
	x.Header().Set("Retry-After", "1")
	x.refuse(http.StatusServiceUnavailable, message)
	x.writeRefusal()
}
