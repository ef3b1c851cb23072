package pipeline

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/fastpath"
	"foretile/proxy/internal/stream"
	"foretile/upstream"
)

const eventStreamType = "text/event-stream"

func (p *Pipeline) writeChanges(x *response) {
	streams, text := acceptsEventStream(x.accept), x.r.URL.Query().Get("since")
	if streams {
		text = cmp.Or(x.r.Header.Get("Last-Event-ID"), text)
	}
	since := int64(-1)
	if text != "" {
		var err error
		if since, err = strconv.ParseInt(text, 10, 64); err != nil || since < 0 {
			x.setChangesHeaders()
			http.Error(x, "since must be the version of an earlier answer, or 0", http.StatusBadRequest)
			return
		}
	}
	if streams {
		p.streamChanges(x, since)
	} else {
		p.pollChanges(x, since)
	}
}

func (x *response) setChangesHeaders() {
	x.setCORS()
	x.Header().Set("Cache-Control", "no-store")
}

// checkParts checks the members of a layer group, since its changes include theirs. decide has checked only the group itself.
func (p *Pipeline) checkParts(x *response) auth.Decision {
	parts := x.route.Layer.Default.Parts
	result := p.auth.Check(x.credentials(), auth.Recall, parts...)
	if result.Decision == auth.Unknown {
		result = p.checkAnew(&x.exchange, result.Questions, parts)
	}
	return result.Decision
}

// pollChanges gives only a group's own changes to a client that may not see its parts.
func (p *Pipeline) pollChanges(x *response, since int64) {
	own, answer := p.cache.Internal().OwnChanges(x.route.LayerName, since), stream.Poll(p.cache, x.route.Layer, since)
	if answer.Version != own.Version || !slices.Equal(answer.Changes, own.Changes) {
		switch access := p.checkParts(x); access {
		case auth.Allowed:
		case auth.Unknown, auth.Unavailable:
			x.writeDenial(access)
			return
		default:
			answer = own
		}
	}
	x.setChangesHeaders()
	x.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(x).Encode(answer)
}

func acceptsEventStream(accept string) bool {
	for item := range strings.SplitSeq(accept, ",") {
		if mediaType, weight, _ := strings.Cut(item, ";"); strings.EqualFold(strings.TrimSpace(mediaType), eventStreamType) {
			return !strings.HasPrefix(strings.TrimSpace(weight), "q=") || !isZeroWeight(weight)
		}
	}
	return false
}

func (p *Pipeline) streamChanges(x *response, since int64) {
	if access := p.checkParts(x); access != auth.Allowed {
		x.writeDenial(access)
		return
	}
	x.setChangesHeaders()
	header := x.Header()
	s, err := p.streams.Open(stream.Request{
		Layer: x.route.Layer, Since: since, Check: p.checkFor(x.credentials()), FromFollower: strings.Contains(x.via, " foretile-"),
		Client: x.client, IsLimited: x.isLimitedBy(x.settings.limits.requests),
	})
	if err != nil {
		header.Set("Retry-After", "5")
		http.Error(x, err.Error(), http.StatusServiceUnavailable)
		return
	}
	header.Set("Content-Type", eventStreamType)
	header.Set("X-Accel-Buffering", "no") // or nginx holds events back until it has a buffer full
	x.status = http.StatusOK
	p.recordOnce(x)
	switch {
	case x.method == http.MethodHead:
		s.Close(false)
		x.WriteHeader(http.StatusOK)
	case !fastpath.SendLive(x.ResponseWriter, x.r, s):
		s.Serve(x.ResponseWriter, x.r, x.settings.Limits.WriteTimeout)
	}
}

// checkFor keeps nothing of the request but its credentials.
func (p *Pipeline) checkFor(given auth.Credentials) stream.Check {
	return func(layer *upstream.Layer, effort auth.Effort) auth.Decision {
		access := p.auth.Check(given, effort, upstream.Part{Layer: layer.FullName(), Auth: layer.Settings.Auth}).Decision
		if access != auth.Allowed {
			return access
		}
		return p.auth.Check(given, effort, layer.Default.Parts...).Decision
	}
}
