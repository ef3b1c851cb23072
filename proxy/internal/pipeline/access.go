package pipeline

import (
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// admit checks a request's credentials for some layers, and then its client's rate. Unless it
// reports true, the request has been refused, or is undecided because it may not wait.
func (p *Pipeline) admit(x *exchange, layers ...upstream.Part) bool {
	if x.dryRun != nil {
		return x.allowedBy(p.inspectAuth(x, layers))
	}
	result := p.auth.Check(x.credentials(), auth.Recall, layers...)
	if result.Decision == auth.Unknown {
		if !p.takeCheck(x) {
			return false
		}
		if result = p.auth.Check(x.credentials(), x.effort(), layers...); result.Decision == auth.Unknown {
			p.returnCheck(x)
			return false
		}
	}
	x.noteKey(result.Holder)
	// A stolen key that is refused must not use up its owner's allowance.
	if result.Decision == auth.Allowed && !x.isCounted {
		p.identifyHolder(x, result.Holder)
	}
	return p.takeRequest(x) && x.allowedBy(result.Decision)
}

// admitRead is admit for all that a route could show.
func (p *Pipeline) admitRead(x *exchange) bool {
	r := &x.route
	if r.Kind == protocol.Map {
		return p.admit(x, layersShown(r.Map)...)
	}
	var room [4]upstream.Part
	layers := append(room[:0], upstream.Part{Layer: r.LayerName, Auth: r.Auth})
	if r.Kind == protocol.Tile {
		layers = append(layers, r.Source.Parts...)
	}
	return p.admit(x, layers...)
}

func (x *exchange) effort() auth.Effort {
	if x.mayWait {
		return auth.Ask
	}
	return auth.Verify
}

func (x *exchange) credentials() auth.Credentials {
	return auth.Credentials{Key: x.route.Key, Authorization: x.authorization, Cookie: x.cookie, Site: x.site, AnySite: x.isPreview}
}

func (x *exchange) noteKey(holder auth.Holder) {
	if x.keyName == "" {
		x.keyName = holder.Key
	}
}

// allowedBy refuses the request unless the decision allows it.
func (x *exchange) allowedBy(decision auth.Decision) bool {
	if decision != auth.Allowed {
		x.refuse(decision.Denial())
	}
	return decision == auth.Allowed
}
