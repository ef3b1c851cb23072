package pipeline

import (
	"context"
	"net/http"
	"strings"
	"time"

	"foretile/internal/budget"
	"foretile/proxy/internal/fastpath"
	"foretile/proxy/internal/protocol"
)

// Respond is the fast path's way in. It answers at once with a tile from memory or disk, or a 429. It sets
// answer.Later for a tile that has to be waited for, and leaves all else to ServeHTTP.
func (p *Pipeline) Respond(request *fastpath.Request, answer *fastpath.Answer) bool {
	x := exchange{
		sender: p.senderOf(request), method: http.MethodGet, target: request.Target, arrived: request.Arrived,
		shared: request.Shared, spare: &answer.Spare,
	}
	if request.Unencrypted {
		x.pipes = p.pipes
	}
	p.decide(context.Background(), &x)
	if x.action != sendTile && x.action != sendLimited {
		return p.respondLater(&x, answer)
	}
	p.counters.fastPath.Add(1)
	p.fillAnswer(answer, &x, x.arrived)
	return true
}

// respondLater is apart from Respond so that its copies take no room on the stack of a hit, which then fits in 4 KiB.
func (p *Pipeline) respondLater(x *exchange, answer *fastpath.Answer) bool {
	switch {
	case x.action == sendFailure: // there is no memory to inflate the tile, and ServeHTTP is to say so without trying again
		answer.Later = failLater(x)
	case x.action == inflateTile:
		found := x.forLater()
		found.decision, answer.Spare = x.decision, nil // the tile may be in that buffer
		answer.Later, answer.Abandon = p.finishLater(found, p.inflate), found.result.Release
	case x.action == undecided && x.route.Kind == protocol.Tile:
		x.refund()
		answer.Later = p.finishLater(x.forLater(), p.decide)
	default:
		x.refund()
		return false
	}
	return true
}

// forLater returns an undecided copy that may wait. It has a sender and a target of its own, since the
// connection goes on to other requests.
func (x *exchange) forLater() *exchange {
	return &exchange{sender: new(*x.sender), method: http.MethodGet, target: strings.Clone(x.target), arrived: x.arrived, mayWait: true}
}

// finishLater returns an Answer.Later that takes the step that remains.
func (p *Pipeline) finishLater(x *exchange, step func(context.Context, *exchange)) func(context.Context) (fastpath.Answer, error) {
	return func(ctx context.Context) (answer fastpath.Answer, _ error) {
		step(ctx, x)
		if x.action != sendTile && x.action != sendLimited {
			return answer, notATile{x}
		}
		answer.Header = make([]byte, 0, 512)
		p.fillAnswer(&answer, x, time.Now())
		return answer, nil
	}
}

func failLater(x *exchange) func(context.Context) (fastpath.Answer, error) {
	failed := &exchange{arrived: x.arrived, decision: x.decision}
	return func(context.Context) (fastpath.Answer, error) { return fastpath.Answer{}, notATile{failed} }
}

// notATile is the error with which the fast path passes a request on to ServeHTTP. It carries the
// decision, so that ServeHTTP only has to write it and does not ask the origin again.
type notATile struct{ decided *exchange }

func (notATile) Error() string { return "the answer is not a tile" }

func (p *Pipeline) fillAnswer(answer *fastpath.Answer, x *exchange, now time.Time) {
	if x.action == sendLimited {
		answer.Status, answer.Header, answer.Body = x.renderLimited(answer.Header)
		p.record(x, answer.Status, int64(len(answer.Body)))
		return
	}
	answer.Status, answer.Header, answer.Body = x.renderTile(answer.Header, now.UnixNano())
	if len(answer.Body) > budget.Small {
		answer.Hold = x.takeHold()
	}
	if len(answer.Body) > 0 {
		answer.Pipe = x.result.DetachPipe()
	}
	x.result.Release() // for a large tile whose body is not to be sent
	p.record(x, answer.Status, int64(len(answer.Body)))
}

// senderOf reads a connection's headers only when they change.
func (p *Pipeline) senderOf(request *fastpath.Request) *sender {
	from, _ := request.Notes.(*sender)
	if from == nil {
		from = &sender{}
		request.Notes = from
	}
	if s := p.settings.Load(); !request.SameFields || from.settings != s {
		*from = sender{settings: s, peer: request.Peer}
		for _, field := range request.Fields {
			from.add(field.Name, field.Value)
		}
		p.identify(from)
	}
	return from
}
