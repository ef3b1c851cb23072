package fastpath

import (
	"fmt"

	"golang.org/x/net/http2"
	"golang.org/x/time/rate"
)

// A cheapFrame is a kind that costs a client less to send than it costs us, and so has a limited rate.
type cheapFrame uint8

const (
	resetFrame cheapFrame = iota
	pingFrame
	emptyFrame
	settingsFrame
)

var frameRates = [...]struct {
	what      string
	perSecond int
}{resetFrame: {"resets", 1000}, pingFrame: {"PINGs", 1000}, emptyFrame: {"empty frames", 1000}, settingsFrame: {"SETTINGS", 100}}

// countFrame returns an error once the client has passed a rate. It allows five seconds' worth at once, which is far more than a fast pan cancels.
func (h *http2Conn) countFrame(kind cheapFrame) error {
	limit := frameRates[kind]
	if h.limiters[kind] == nil {
		h.limiters[kind] = rate.NewLimiter(rate.Limit(limit.perSecond), 5*limit.perSecond)
	}
	if h.limiters[kind].AllowN(h.now, 1) {
		return nil
	}
	return connectionError{http2.ErrCodeEnhanceYourCalm, fmt.Sprintf("over %d %s a second", limit.perSecond, limit.what)}
}
