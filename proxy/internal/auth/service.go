package auth

import (
	"context"
	"crypto/sha256"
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

	"foretile/internal/bounded"
	"foretile/upstream"
)

const (
	maxDecisions = 20_000
	maxChecks    = 64 // in progress at once; more wait, within checkTimeout
	checksEach   = 32 // at once for one request
	checkTimeout = 5 * time.Second
)

// service asks a layer's auth.url, and remembers what it said.
type service struct {
	client     *http.Client
	log        *slog.Logger
	decisions  *bounded.Map[Decision]
	asking     singleflight.Group
	slots      *semaphore.Weighted
	failureLog rate.Sometimes
}

func newService(client *http.Client, log *slog.Logger) *service {
	return &service{
		client: client, log: log, decisions: bounded.New[Decision](maxDecisions, maxDecisions),
		slots: semaphore.NewWeighted(maxChecks), failureLog: rate.Sometimes{Interval: time.Second},
	}
}

func (s *service) close() { s.decisions.Close() }

// recall returns Unknown if the service has to be asked.
func (s *service) recall(layer upstream.Part, given Credentials) Decision {
	decision, _ := s.decisions.Get(question(layer, given))
	return decision
}

// askUntil asks about several layers at once. It returns the decision that stopped it, or Unknown, and how many requests it sent.
func (s *service) askUntil(layers []upstream.Part, given Credentials, stops func(Decision) bool) (decisions []Decision, stoppedAt Decision, questions int) {
	decisions = make([]Decision, len(layers))
	var stopped, sent atomic.Uint32
	var checks errgroup.Group
	checks.SetLimit(checksEach)
	for i, layer := range layers {
		checks.Go(func() error {
			if Decision(stopped.Load()) != Unknown {
				return nil
			}
			if decisions[i] = s.askOnce(layer, given, &sent); stops(decisions[i]) {
				stopped.Store(uint32(decisions[i]))
			}
			return nil
		})
	}
	_ = checks.Wait() // the checks return no error
	return decisions, Decision(stopped.Load()), int(sent.Load())
}

// askOnce shares one request among all who have the same question, and remembers its answer.
func (s *service) askOnce(layer upstream.Part, given Credentials, sent *atomic.Uint32) Decision {
	id := question(layer, given)
	decision, _, _ := s.asking.Do(id, func() (any, error) {
		if decision, known := s.decisions.Get(id); known {
			return decision, nil
		}
		sent.Add(1)
		decision := s.ask(layer, given)
		if decision != Unavailable && layer.Auth.TTL > 0 { // to the map, 0 is for ever
			s.decisions.Put(id, decision, 1, layer.Auth.TTL)
		}
		return decision, nil
	})
	return decision.(Decision)
}

// question is hashed, so that no credential is kept.
func question(layer upstream.Part, given Credentials) string {
	sum := sha256.Sum256([]byte(strings.Join([]string{layer.Layer, layer.Auth.URL, given.Authorization, given.Cookie, given.Key}, "\x00")))
	return string(sum[:])
}

func (s *service) ask(layer upstream.Part, given Credentials) Decision {
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	if s.slots.Acquire(ctx, 1) != nil {
		return s.unavailable(layer, "too many checks are waiting")
	}
	defer s.slots.Release(1)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, layer.Auth.URL, nil)
	if err != nil {
		return s.unavailable(layer, "its URL is malformed")
	}
	if given.Key != "" {
		request.URL.RawQuery = strings.TrimPrefix(request.URL.RawQuery+"&key="+url.QueryEscape(given.Key), "&")
	}
	for name, value := range map[string]string{"Authorization": given.Authorization, "Cookie": given.Cookie, "X-Foretile-Layer": layer.Layer} {
		if value != "" {
			request.Header.Set(name, value)
		}
	}
	response, err := s.client.Do(request)
	if err != nil {
		return s.unavailable(layer, describeFailure(err))
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 16<<10) // so that the connection can be used again
	switch status := response.StatusCode; {
	case status/100 == 2:
		return Allowed
	case status == http.StatusUnauthorized:
		return Unauthorized
	case status == http.StatusForbidden:
		return Forbidden
	}
	return s.unavailable(layer, "the service answered "+http.StatusText(response.StatusCode))
}

func (s *service) unavailable(layer upstream.Part, cause string) Decision {
	s.failureLog.Do(func() { s.log.Warn("auth check failed; the request is refused", "layer", layer.Layer, "cause", cause) })
	return Unavailable
}

// describeFailure leaves out the URL, which may hold a secret.
func describeFailure(err error) string {
	return strings.ReplaceAll(upstream.Describe(err).Error(), "origin", "service")
}
