package pipeline

import (
	"hash/maphash"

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
		result = p.checkAnew(x, result.Questions, layers)
	}
	if result.Decision == auth.Unknown {
		return false
	}
	x.noteKey(result.Holder)
	// A stolen key that is refused must not use up its owner's allowance.
	if result.Decision == auth.Allowed && !x.isCounted {
		p.identifyHolder(x, result.Holder)
	}
	return x.takeRequest() && x.allowedBy(result.Decision)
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

// checkAnew is for credentials about which too little is remembered.
func (p *Pipeline) checkAnew(x *exchange, questions int, layers []upstream.Part) auth.Result {
	return x.checkWithinLimit(questions, func(effort auth.Effort) auth.Result { return p.auth.Check(x.credentials(), effort, layers...) })
}

// checkEach decides for each of the layers that a document could tell of. Unless it reports true, it has answered the request.
func (p *Pipeline) checkEach(x *response, layers []upstream.Part) (decisions []auth.Decision, ok bool) {
	check := func(effort auth.Effort) (result auth.Result) {
		decisions, result = p.auth.CheckEach(x.credentials(), effort, layers)
		return result
	}
	result := check(auth.Recall)
	if result.Decision == auth.Unknown {
		result = x.checkWithinLimit(result.Questions, check)
	}
	x.noteKey(result.Holder)
	if result.Decision != auth.Allowed {
		x.writeDenial(result.Decision)
	}
	return decisions, result.Decision == auth.Allowed
}

// writeDenial takes Unknown to mean that checkWithinLimit has made the answer a 429.
func (x *response) writeDenial(decision auth.Decision) {
	if decision == auth.Unknown {
		x.writeLimited()
		return
	}
	x.refuse(decision.Denial())
	x.writeRefusal()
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

// identifyHolder makes all who have one named key, or tokens for one subject, one client.
func (p *Pipeline) identifyHolder(x *exchange, holder auth.Holder) {
	// The two are told apart from each other, and from an address of the same bytes.
	switch {
	case holder.Key != "":
		x.client = maphash.String(p.salt, holder.Key) + 1
	case holder.Subject != 0:
		x.client = maphash.Comparable(p.salt, holder.Subject) + 2
	}
}
