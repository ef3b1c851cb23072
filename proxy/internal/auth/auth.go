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
	// Site is the web site whose page made the request, from SiteOf. AnySite lets a request pass every list of referers.
	Site    string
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
	// Recall uses only the config and what is remembered. It allocates nothing to allow a request.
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
	var toAsk []upstream.Part
	for _, layer := range layers {
		switch decision := q.decide(layer); decision {
		case Allowed:
		case Unknown:
			if effort == Ask {
				toAsk = append(toAsk, layer)
			}
			q.isUndecided = true
		default:
			return Result{decision, q.holder}
		}
	}
	switch {
	case !q.isUndecided:
		return Result{Allowed, q.holder}
	case effort != Ask:
		return Result{Unknown, q.holder}
	}
	_, denial := c.service.askUntil(toAsk, given, func(decision Decision) bool { return decision != Allowed })
	return Result{cmp.Or(denial, Allowed), q.holder}
}

// CheckEach decides for each of the layers. Its Result is Allowed, or else Unavailable: it asks no more once a check could not be made.
func (c *Checker) CheckEach(given Credentials, layers []upstream.Part) ([]Decision, Result) {
	q := inquiry{Checker: c, given: given, effort: Ask}
	decisions := make([]Decision, len(layers))
	var toAsk []upstream.Part
	for i, layer := range layers {
		switch decisions[i] = q.decide(layer); decisions[i] {
		case Unavailable:
			return nil, Result{Unavailable, q.holder}
		case Unknown:
			toAsk = append(toAsk, layer)
		}
	}
	answers, stoppedAt := c.service.askUntil(toAsk, given, func(decision Decision) bool { return decision == Unavailable })
	for i := range decisions {
		if decisions[i] == Unknown {
			decisions[i], answers = answers[0], answers[1:]
		}
	}
	return decisions, Result{cmp.Or(stoppedAt, Allowed), q.holder}
}

// inquiry is the check of one request, which may be for thousands of layers.
type inquiry struct {
	*Checker
	given       Credentials
	effort      Effort
	holder      Holder
	isUndecided bool
	// verified keeps a request from having a signature checked again for each of its layers.
	verified map[signature]verification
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
