package auth

import (
	"context"
	"crypto"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"

	"foretile/internal/stats"
	"foretile/internal/wait"
)

const (
	// A set is fetched this often, and more often while that fails.
	refreshInterval, retryInterval = 5 * time.Minute, 10 * time.Second
	// Anyone can make up a token with an unknown key, so such tokens may cause only a few fetches, and then one each retryInterval.
	unknownKeyFetches = 3
	maxKeySetBytes    = 1 << 20
	maxKeys           = 100
	minRSABits        = 2048
)

// keySet has the public keys at one jwks_url. A fetch that fails leaves them as they were.
type keySet struct {
	url, host string
	client    *http.Client
	log       *slog.Logger
	state     atomic.Pointer[keySetState]

	lifetime    context.Context
	stop        context.CancelFunc
	wake        chan struct{}
	unknownKeys *rate.Limiter

	mu sync.Mutex
	// fetched is closed by the end of the fetch that is due or in progress. It is nil if there is none.
	fetched chan struct{}
}

type keySetState struct {
	keys []publicKey
	// failure says why the last fetch failed, or is "".
	failure string
}

type publicKey struct {
	jose.JSONWebKey
	thumbprint string
}

func newKeySet(address string, client *http.Client, log *slog.Logger) *keySet {
	s := &keySet{
		url: address, client: client, log: log, wake: make(chan struct{}, 1), fetched: make(chan struct{}),
		unknownKeys: rate.NewLimiter(rate.Every(retryInterval), unknownKeyFetches),
	}
	if parsed, err := url.Parse(address); err == nil {
		s.host = parsed.Host
	}
	s.lifetime, s.stop = context.WithCancel(context.Background())
	s.state.Store(&keySetState{})
	return s
}

func (s *keySet) has(thumbprint string) bool {
	keys := s.state.Load().keys
	for i := range keys {
		if keys[i].thumbprint == thumbprint {
			return true
		}
	}
	return false
}

func (s *keySet) isUp() bool {
	state := s.state.Load()
	return len(state.keys) > 0 && state.failure == ""
}

func (s *keySet) stats() stats.KeySet {
	state := s.state.Load()
	return stats.KeySet{Host: s.host, Healthy: state.failure == "", Cause: state.failure, Keys: len(state.keys)}
}

// verify returns the payload, and the thumbprint of the key that signed it, or "" if none did.
// isKnownKey is false if the token may have been signed with a key that the set lacks.
func (s *keySet) verify(signed *jose.JSONWebSignature) (payload []byte, thumbprint string, isKnownKey bool) {
	header := signed.Signatures[0].Protected
	for _, key := range s.state.Load().keys {
		if header.KeyID != "" && key.KeyID != "" && key.KeyID != header.KeyID {
			continue
		}
		isKnownKey = isKnownKey || header.KeyID != "" && key.KeyID == header.KeyID
		if key.Algorithm != "" && key.Algorithm != header.Algorithm {
			continue
		}
		if payload, err := signed.Verify(key.Key); err == nil {
			return payload, key.thumbprint, true
		}
	}
	return nil, "", isKnownKey
}

// refreshForUnknownKey waits for the fetch in progress, or for a new one if that is allowed.
func (s *keySet) refreshForUnknownKey() {
	s.mu.Lock()
	if s.fetched == nil && s.unknownKeys.Allow() {
		s.fetched = make(chan struct{})
		s.refreshSoon()
	}
	fetched := s.fetched
	s.mu.Unlock()
	if fetched != nil {
		select {
		case <-fetched:
		case <-s.lifetime.Done():
		}
	}
}

func (s *keySet) refreshSoon() { wait.Wake(s.wake) }

func (s *keySet) run() {
	for {
		interval := refreshInterval
		if !s.refresh() {
			interval = retryInterval
		}
		select {
		case <-s.wake:
		case <-time.After(interval):
		case <-s.lifetime.Done():
			return
		}
	}
}

func (s *keySet) refresh() (ok bool) {
	s.mu.Lock()
	if s.fetched == nil {
		s.fetched = make(chan struct{})
	}
	s.mu.Unlock()

	old := s.state.Load()
	switch keys, err := s.fetch(); {
	case s.lifetime.Err() != nil:
	case err != nil:
		s.state.Store(&keySetState{keys: old.keys, failure: err.Error()})
		if err.Error() != old.failure {
			s.log.Warn("cannot fetch jwks_url; the keys that are known stay in use", "host", s.host, "keys", len(old.keys), "cause", err)
		}
	default:
		ok = true
		s.state.Store(&keySetState{keys: keys})
		if old.failure != "" {
			s.log.Info("jwks_url works again", "host", s.host, "keys", len(keys))
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.fetched)
	s.fetched = nil
	return ok
}

func (s *keySet) fetch() ([]publicKey, error) {
	ctx, cancel := context.WithTimeout(s.lifetime, checkTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, errors.New("the URL is malformed")
	}
	request.Header.Set("Accept", "application/jwk-set+json, application/json")
	response, err := s.client.Do(request)
	if err != nil {
		return nil, errors.New(describeFailure(err))
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the service answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	document, err := io.ReadAll(io.LimitReader(response.Body, maxKeySetBytes+1))
	switch {
	case err != nil:
		return nil, errors.New(describeFailure(err))
	case len(document) > maxKeySetBytes:
		return nil, errors.New("the answer is over 1 MiB")
	}
	return readKeys(document)
}

// readKeys skips a key that it cannot use, as RFC 7517 asks. No key at all is more likely a fault of the server than meant.
func readKeys(document []byte) (keys []publicKey, _ error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(document, &set) != nil || set.Keys == nil {
		return nil, errors.New(`the answer is not JSON with a list of "keys": use the jwks_uri of the issuer's /.well-known/openid-configuration`)
	}
	if len(set.Keys) > maxKeys {
		return nil, fmt.Errorf("the answer has over %d keys", maxKeys)
	}
	for _, text := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) != nil || !key.IsPublic() || !slices.Contains([]string{"", "sig"}, key.Use) {
			continue
		}
		if public, isRSA := key.Key.(*rsa.PublicKey); isRSA && public.N.BitLen() < minRSABits {
			continue
		}
		if thumbprint, err := key.Thumbprint(crypto.SHA256); err == nil {
			keys = append(keys, publicKey{key, string(thumbprint)})
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("the answer has no public key for signatures (EC, Ed25519, or RSA of at least %d bits)", minRSABits)
	}
	return keys, nil
}
