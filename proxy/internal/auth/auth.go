// Package auth decides who may see a layer: by a list of keys, or by asking
// another service and remembering what it said.
package auth

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"golang.org/x/sync/singleflight"

	"foretile/config"
	"foretile/upstream"
)

const (
	maxDecisions = 20_000
	maxChecks    = 64 // in progress at once; more wait, within checkTimeout
	checkTimeout = 5 * time.Second
)

// Credentials is what a client presented.
type Credentials struct{ Key, Authorization, Cookie string }

// Bearer returns the token of an Authorization header of that scheme.
func Bearer(authorization string) (string, bool) {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimSpace(token), true
}

// Decision is the HTTP status that a check calls for.
type Decision int

// The decisions. Unavailable means that the check could not be made, and denies too.
const (
	Allowed      Decision = http.StatusOK
	Unauthorized Decision = http.StatusUnauthorized
	Forbidden    Decision = http.StatusForbidden
	Unavailable  Decision = http.StatusServiceUnavailable
)

// Checker makes and remembers decisions.
type Checker struct {
	client     *http.Client
	log        *slog.Logger
	decisions  *ristretto.Cache[string, Decision]
	asking     singleflight.Group
	slots      chan struct{}
	lastLogged atomic.Int64
}

// NewChecker returns a checker that asks over the given transport.
func NewChecker(transport http.RoundTripper, log *slog.Logger) (*Checker, error) {
	decisions, err := ristretto.NewCache(&ristretto.Config[string, Decision]{
		NumCounters: 10 * maxDecisions, MaxCost: maxDecisions, BufferItems: 64, IgnoreInternalCost: true,
	})
	// A redirect leads to a login page, whose 200 must not count as a yes.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Checker{
		client: &http.Client{Transport: transport, CheckRedirect: stay},
		log:    log, decisions: decisions, slots: make(chan struct{}, maxChecks),
	}, err
}

// Close must follow the last check.
func (c *Checker) Close() { c.decisions.Close() }

// Known returns the decision if it needs no request. rule may be nil, for an open layer.
func (c *Checker) Known(layer string, rule *config.Auth, given Credentials) (Decision, bool) {
	switch {
	case rule == nil || hasKey(rule.Keys, given):
		return Allowed, true
	case rule.URL != "":
		return c.decisions.Get(question(layer, rule, given))
	case given.Key == "" && given.Authorization == "":
		return Unauthorized, true
	}
	return Forbidden, true
}

// Check decides, asking the rule's service if it must.
func (c *Checker) Check(layer string, rule *config.Auth, given Credentials) Decision {
	if decision, known := c.Known(layer, rule, given); known {
		return decision
	}
	id := question(layer, rule, given)
	decision, _, _ := c.asking.Do(id, func() (any, error) {
		if decision, known := c.decisions.Get(id); known {
			return decision, nil
		}
		decision := c.ask(layer, rule, given)
		if decision != Unavailable && rule.TTL > 0 { // to Ristretto, 0 is for ever
			c.decisions.SetWithTTL(id, decision, 1, rule.TTL)
			c.decisions.Wait()
		}
		return decision, nil
	})
	return decision.(Decision)
}

func hasKey(keys []string, given Credentials) bool {
	bearer, _ := Bearer(given.Authorization)
	found := 0
	for _, key := range keys {
		if key != "" {
			found |= subtle.ConstantTimeCompare([]byte(key), []byte(given.Key)) | subtle.ConstantTimeCompare([]byte(key), []byte(bearer))
		}
	}
	return found == 1
}

// question is hashed first because Ristretto compares only its own, weaker, hashes.
func question(layer string, rule *config.Auth, given Credentials) string {
	sum := sha256.Sum256([]byte(strings.Join([]string{layer, rule.URL, given.Authorization, given.Cookie, given.Key}, "\x00")))
	return string(sum[:])
}

func (c *Checker) ask(layer string, rule *config.Auth, given Credentials) Decision {
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	case <-ctx.Done():
		return c.unavailable(layer, "too many checks are waiting")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, rule.URL, nil)
	if err != nil {
		return c.unavailable(layer, "its URL is malformed")
	}
	if given.Key != "" {
		request.URL.RawQuery = strings.TrimPrefix(request.URL.RawQuery+"&key="+url.QueryEscape(given.Key), "&")
	}
	for name, value := range map[string]string{"Authorization": given.Authorization, "Cookie": given.Cookie, "X-Foretile-Layer": layer} {
		if value != "" {
			request.Header.Set(name, value)
		}
	}
	response, err := c.client.Do(request)
	if err != nil {
		return c.unavailable(layer, strings.ReplaceAll(upstream.Describe(err).Error(), "origin", "service"))
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 16<<10) // so that the connection can be used again
	switch decision := Decision(response.StatusCode); {
	case decision/100 == 2:
		return Allowed
	case decision == Unauthorized, decision == Forbidden:
		return decision
	}
	return c.unavailable(layer, "the service answered "+http.StatusText(response.StatusCode))
}

func (c *Checker) unavailable(layer, cause string) Decision {
	if now := time.Now().Unix(); c.lastLogged.Swap(now) != now {
		c.log.Warn("auth check failed; the request is refused", "layer", layer, "cause", cause)
	}
	return Unavailable
}
