// Package auth decides who may see a layer: by keys, by tokens, by the site that shows
// the map, or by asking another service. docs/operate/access.md has the rules.
package auth

import (
	"cmp"
	"crypto/subtle"
	"log/slog"
	"net/http"
	"strings"

	"foretile/config"
	"foretile/internal/stats"
	"foretile/upstream"
)

// Credentials is what a client presented.
type Credentials struct {
	Key, Authorization, Cookie string
	Site                       Site
	// AnySite lets a request pass every list of referers.
	AnySite bool
}

// Bearer returns the token of an Authorization header of that scheme.
func Bearer(authorization string) (string, bool) {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimSpace(token), true
}

// Effort says how far a check may go before it answers Unknown.
type Effort uint8

// The efforts. Each includes those before it.
const (
	// Recall uses only the config and what is remembered. It allocates nothing to allow a key or a token.
	Recall Effort = iota
	// Verify also checks the signature of a new token, which can take as much CPU as ten hits.
	Verify
	// Ask also waits for other servers: auth.url, and jwks_url for a key that is not known.
	Ask
)

// Checker makes and remembers decisions.
type Checker struct {
	client  *http.Client
	service *service
	tokens  *tokens
}

// NewChecker returns a checker that asks over the given transport. It needs a Reload before its first use.
func NewChecker(transport http.RoundTripper, log *slog.Logger) *Checker {
	// A redirect leads to a login page, whose 200 must not count as a yes.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client := &http.Client{Transport: transport, CheckRedirect: stay}
	return &Checker{client: client, service: newService(client, log), tokens: newTokens(client, log)}
}

// Reload fetches every jwks_url of a config, now and from time to time.
func (c *Checker) Reload(cfg *config.Config) { c.tokens.keySets.reload(cfg) }

// KeySets describes each jwks_url.
func (c *Checker) KeySets() []stats.KeySet { return c.tokens.keySets.stats() }

// Close ends the checker's goroutines and idle connections.
func (c *Checker) Close() {
	c.service.close()
	c.tokens.close()
	c.client.CloseIdleConnections()
}

// Check decides whether the credentials open all the layers.
func (c *Checker) Check(given Credentials, effort Effort, layers ...upstream.Part) Result {
	q := inquiry{Checker: c, given: given, effort: effort}
	for _, layer := range layers {
		switch decision := q.decide(layer); decision {
		case Allowed:
		case Unknown:
			q.undecided = append(q.undecided, layer)
		default:
			return Result{Decision: decision, Holder: q.holder}
		}
	}
	if len(q.undecided) == 0 {
		return Result{Decision: Allowed, Holder: q.holder}
	}
	_, result := q.askService(func(decision Decision) bool { return decision != Allowed })
	return result
}

// CheckEach decides for each of the layers. The decisions count only if the Result is Allowed. It is
// otherwise Unknown, or Unavailable if one of the checks could not be made.
func (c *Checker) CheckEach(given Credentials, effort Effort, layers []upstream.Part) ([]Decision, Result) {
	q := inquiry{Checker: c, given: given, effort: effort}
	decisions := make([]Decision, len(layers))
	for i, layer := range layers {
		switch decisions[i] = q.decide(layer); decisions[i] {
		case Unavailable:
			return nil, Result{Decision: Unavailable, Holder: q.holder}
		case Unknown:
			q.undecided = append(q.undecided, layer)
		}
	}
	answers, result := q.askService(func(decision Decision) bool { return decision == Unavailable })
	if result.Decision != Allowed {
		return nil, result
	}
	for i := range decisions {
		if decisions[i] == Unknown {
			decisions[i], answers = answers[0], answers[1:]
		}
	}
	return decisions, result
}

// inquiry is the check of one request, which may be for thousands of layers.
type inquiry struct {
	*Checker
	given  Credentials
	effort Effort
	holder Holder
	// undecided has the layers whose decision is Unknown so far.
	undecided []upstream.Part
	// verified keeps a request from having a signature checked again for each of its layers.
	verified map[signature]verification
}

// askService asks auth.url about the undecided layers, if the effort allows. The Result has the decision that stopped it, or else Allowed.
func (q *inquiry) askService(stops func(Decision) bool) ([]Decision, Result) {
	if q.effort == Ask || len(q.undecided) == 0 {
		decisions, stoppedAt, questions := q.service.askUntil(q.undecided, q.given, stops)
		return decisions, Result{cmp.Or(stoppedAt, Allowed), q.holder, questions}
	}
	result := Result{Decision: Unknown, Holder: q.holder}
	for _, layer := range q.undecided {
		if layer.Auth.URL != "" {
			result.Questions++
		}
	}
	return nil, result
}

// decide does all but ask auth.url. With the effort Ask, Unknown means that only this remains.
func (q *inquiry) decide(layer upstream.Part) Decision {
	rule := layer.Auth
	if rule == nil {
		return Allowed
	}
	hasKey := q.findKey(rule.Keys) // first, so that the log names a key that is used on the wrong site
	switch {
	case !allowsSite(rule, &q.given):
		return WrongSite
	case hasKey || !rule.NeedsCredentials():
		return Allowed
	}
	byToken := q.decideByToken(layer)
	switch {
	case byToken == Allowed || byToken == Unknown:
		return byToken
	case rule.URL != "":
		return q.service.recall(layer, q.given)
	case byToken == Forbidden && q.given.Key == "" && q.given.Authorization == "":
		return Unauthorized
	}
	return byToken
}

// findKey takes the same time whichever part of a key is wrong.
func (q *inquiry) findKey(keys []config.Key) (found bool) {
	bearer, _ := Bearer(q.given.Authorization)
	for _, key := range keys {
		secret := []byte(key.Secret)
		matches := subtle.ConstantTimeCompare(secret, []byte(q.given.Key)) | subtle.ConstantTimeCompare(secret, []byte(bearer))
		if matches == 1 && key.Secret != "" {
			found, q.holder.Key = true, cmp.Or(q.holder.Key, key.Name)
		}
	}
	return found
}
