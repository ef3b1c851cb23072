// Package auth decides who may see a layer: by a list of keys, or by asking
// another service and remembering what it said.
package auth

import (
	"cmp"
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

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"foretile/config"
	"foretile/internal/bounded"
	"foretile/upstream"
)

const (
	maxDecisions = 20_000
	maxChecks    = 64 // in progress at once; more wait, within checkTimeout
	checksEach   = 32 // at once for one request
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
// Unknown is for a caller that may not wait, when a service would have to be asked.
const (
	Unknown      Decision = 0
	Allowed      Decision = http.StatusOK
	Unauthorized Decision = http.StatusUnauthorized
	Forbidden    Decision = http.StatusForbidden
	Unavailable  Decision = http.StatusServiceUnavailable
)

// Checker makes and remembers decisions.
type Checker struct {
	client     *http.Client
	log        *slog.Logger
	decisions  *bounded.Map[Decision]
	asking     singleflight.Group
	slots      *semaphore.Weighted
	failureLog rate.Sometimes
}

// NewChecker returns a checker that asks over the given transport.
func NewChecker(transport http.RoundTripper, log *slog.Logger) *Checker {
	// A redirect leads to a login page, whose 200 must not count as a yes.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Checker{
		client: &http.Client{Transport: transport, CheckRedirect: stay},
		log:    log, decisions: bounded.New[Decision](maxDecisions, maxDecisions), slots: semaphore.NewWeighted(maxChecks),
		failureLog: rate.Sometimes{Interval: time.Second},
	}
}

// Close ends the checker's goroutines and idle connections.
func (c *Checker) Close() {
	c.decisions.Close()
	c.client.CloseIdleConnections()
}

// Check decides whether the credentials open all the layers. It allocates nothing for a list of keys.
func (c *Checker) Check(given Credentials, mayWait bool, layers ...upstream.Part) Decision {
	var toAsk []upstream.Part
	for _, layer := range layers {
		switch decision := c.known(layer, given); decision {
		case Allowed:
		case Unknown:
			toAsk = append(toAsk, layer)
		default:
			return decision
		}
	}
	switch {
	case len(toAsk) == 0:
		return Allowed
	case !mayWait:
		return Unknown
	}
	return c.askAll(toAsk, given)
}

// known returns the decision if it needs no request. A layer with no Auth is open.
func (c *Checker) known(layer upstream.Part, given Credentials) Decision {
	switch rule := layer.Auth; {
	case rule == nil || hasKey(rule.Keys, given):
		return Allowed
	case rule.URL != "":
		decision, _ := c.decisions.Get(question(layer, given))
		return decision
	case given.Key == "" && given.Authorization == "":
		return Unauthorized
	}
	return Forbidden
}

// CheckEach decides for each of the layers. It reports false, and asks no more, once a check could not be made.
func (c *Checker) CheckEach(given Credentials, layers []upstream.Part) ([]Decision, bool) {
	decisions, stoppedAt := c.askUntil(layers, given, func(decision Decision) bool { return decision == Unavailable })
	return decisions, stoppedAt == Unknown
}

// askAll asks no more once it has a denial.
func (c *Checker) askAll(layers []upstream.Part, given Credentials) Decision {
	_, denial := c.askUntil(layers, given, func(decision Decision) bool { return decision != Allowed })
	return cmp.Or(denial, Allowed)
}

// askUntil decides for several layers at once. It returns the decision that stopped it, or Unknown.
func (c *Checker) askUntil(layers []upstream.Part, given Credentials, stops func(Decision) bool) (decisions []Decision, stoppedAt Decision) {
	decisions = make([]Decision, len(layers))
	var stopped atomic.Int64
	var checks errgroup.Group
	checks.SetLimit(checksEach)
	for i, layer := range layers {
		if decisions[i] = c.known(layer, given); decisions[i] != Unknown && !stops(decisions[i]) {
			continue
		}
		checks.Go(func() error {
			if stopped.Load() == 0 {
				if decisions[i] = c.askOnce(layer, given); stops(decisions[i]) {
					stopped.Store(int64(decisions[i]))
				}
			}
			return nil
		})
	}
	_ = checks.Wait() // the checks return no error
	return decisions, Decision(stopped.Load())
}

// askOnce shares one request among all who have the same question, and remembers its answer.
func (c *Checker) askOnce(layer upstream.Part, given Credentials) Decision {
	id := question(layer, given)
	decision, _, _ := c.asking.Do(id, func() (any, error) {
		if decision, known := c.decisions.Get(id); known {
			return decision, nil
		}
		decision := c.ask(layer.Layer, layer.Auth, given)
		if decision != Unavailable && layer.Auth.TTL > 0 { // to the map, 0 is for ever
			c.decisions.Put(id, decision, 1, layer.Auth.TTL)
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

// question is hashed, so that no credential is kept.
func question(layer upstream.Part, given Credentials) string {
	sum := sha256.Sum256([]byte(strings.Join([]string{layer.Layer, layer.Auth.URL, given.Authorization, given.Cookie, given.Key}, "\x00")))
	return string(sum[:])
}

func (c *Checker) ask(layer string, rule *config.Auth, given Credentials) Decision {
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	if c.slots.Acquire(ctx, 1) != nil {
		return c.unavailable(layer, "too many checks are waiting")
	}
	defer c.slots.Release(1)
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
	c.failureLog.Do(func() { c.log.Warn("auth check failed; the request is refused", "layer", layer, "cause", cause) })
	return Unavailable
}
