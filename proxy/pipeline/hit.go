package pipeline

import (
	"context"
	"net/http"
	"strings"
	"time"

	"foretile/proxy/fastpath"
	"foretile/proxy/internal/auth"
)

// Respond answers a request from the hit loop if it is for a tile and nothing stands in
// the way. It mirrors ServeHTTP's steps for such a request.
func (p *Proxy) Respond(request *fastpath.Request, answer *fastpath.Answer) bool {
	s := p.settings.Load()
	from := p.senderOf(request, s)
	h := &from.requestHeaders
	if len(request.Target) > maxTargetLength || from.looped {
		return false
	}
	var direct route
	r := &direct
	if p.site != nil || !p.resolvePlainXYZ(r, request.Target) { // one of the origin's own paths would win
		r = p.recall(s, request.Target)
	}
	if r.kind != tileRoute || r.fromSite && (r.private || h.private) {
		return false
	}
	if decision, known := p.auth.Known(r.layer, r.rule, h.credentials(r)); !known || decision != auth.Allowed {
		return false
	}
	for _, part := range r.source.Parts {
		if decision, known := p.auth.Known(part.Layer, part.Auth, h.credentials(r)); !known || decision != auth.Allowed {
			return false
		}
	}
	now := request.Arrived.UnixNano()
	result, found := p.cache.Local(r.source, r.coord, from.id, now, &answer.Spare)
	if found {
		p.counters.fastPath.Add(1)
		p.answerWith(answer, &reply{settings: s, headers: h, route: r, result: result, now: now}, request.Arrived)
	} else {
		answer.Later = p.fetchLater(from, *r, request.Arrived)
	}
	return true
}

func (p *Proxy) fetchLater(from *sender, r route, arrived time.Time) func(context.Context) (fastpath.Answer, error) {
	return func(ctx context.Context) (answer fastpath.Answer, _ error) {
		result, err := p.cache.Get(ctx, r.source, r.coord, from.id)
		if err != nil {
			return answer, lateFailure{err, arrived}
		}
		answer.Header = make([]byte, 0, 512)
		p.counters.countIfNotStored(result)
		p.answerWith(&answer, &reply{settings: from.settings, headers: &from.requestHeaders, route: &r, result: result, now: time.Now().UnixNano()}, arrived)
		return answer, nil
	}
}

// lateFailure takes a failed fetch from the hit loop to ServeHTTP, which answers it.
type lateFailure struct {
	error
	arrived time.Time
}

func (p *Proxy) answerWith(answer *fastpath.Answer, rep *reply, arrived time.Time) {
	answer.Status, answer.Header, answer.Body = rep.render(answer.Header)
	p.record(rep.settings, rep.headers, rep.route, served{http.MethodGet, answer.Status, int64(len(answer.Body)), outcome(rep.result.Outcome), arrived})
}

// sender is what a request's headers come to. It is kept while its connection repeats them.
type sender struct {
	requestHeaders
	settings *settings
	id       uint64
	looped   bool
}

func (p *Proxy) senderOf(request *fastpath.Request, s *settings) *sender {
	from, _ := request.Notes.(*sender)
	if from == nil {
		from = &sender{}
		request.Notes = from
	}
	if !request.SameFields || from.settings != s {
		*from = sender{requestHeaders: requestHeaders{peer: request.Peer}, settings: s}
		for _, field := range request.Fields {
			from.add(s, field.Name, field.Value)
		}
		from.id, from.looped = p.clientID(s, &from.requestHeaders), strings.Contains(from.via, p.via)
	}
	return from
}

// resolvePlainXYZ is resolve for [/{layer}]/{z}/{x}/{y} with no query or escape, at a
// fraction of the router's cost. It reports false for anything that it does not find a tile for.
func (p *Proxy) resolvePlainXYZ(r *route, target string) bool {
	var segments [4]string
	count, start := 0, 1
	for i := 1; i < len(target); i++ {
		switch target[i] {
		case '?', '%':
			return false
		case '/':
			if count == 3 {
				return false
			}
			segments[count], count, start = target[start:i], count+1, i+1
		}
	}
	if count < 2 {
		return false
	}
	segments[count], r.path = target[start:], target
	if count == 2 {
		p.resolveXYZ(r, p.catalog.Default(), segments[0], segments[1], segments[2])
	} else if segments[0] != "" {
		p.resolveXYZ(r, p.catalog.Layer(segments[0]), segments[1], segments[2], segments[3])
	}
	return r.kind == tileRoute
}
