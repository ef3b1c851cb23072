package auth

import (
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"foretile/config"
	"foretile/upstream"
)

const maxTokenLength = 16 << 10

// readableAlgorithms bounds what is parsed. A rule's own list decides, in token.judge.
var readableAlgorithms = []jose.SignatureAlgorithm{
	jose.HS256, jose.HS384, jose.HS512, jose.RS256, jose.RS384, jose.RS512,
	jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// tokens checks the signatures of JWTs, and remembers the good ones.
type tokens struct {
	remembered *tokenTable
	keySets    *keySets
}

func newTokens(client *http.Client, log *slog.Logger) *tokens {
	return &tokens{remembered: newTokenTable(), keySets: newKeySets(client, log)}
}

func (ts *tokens) close() { ts.keySets.close() }

// signature is a token's text, and the keys that it is checked against.
type signature struct{ text, jwksURL, secrets string }

// verification has a token if the decision is Allowed.
type verification struct {
	token    token
	decision Decision
}

// decideByToken tries ?key= and Authorization. It is Forbidden if neither holds a JWT.
func (q *inquiry) decideByToken(layer upstream.Part) Decision {
	rule, best := &layer.Auth.JWT, Forbidden
	bearer, _ := Bearer(q.given.Authorization)
	for _, text := range [...]string{q.given.Key, bearer} {
		if !rule.IsSet() || strings.Count(text, ".") != 2 || len(text) > maxTokenLength {
			continue
		}
		t, decision := q.findToken(text, rule)
		if decision == Allowed {
			decision = t.judge(rule, time.Now())
		}
		if decision == Allowed {
			q.holder.Subject = t.subject
			if t.opens(layer.Layer) {
				return Allowed
			}
			decision = wrongLayer
		}
		if best != Unknown {
			best = decision
		}
	}
	return best
}

// findToken returns a token, and Allowed, if one of the rule's keys has signed it.
func (q *inquiry) findToken(text string, rule *config.JWT) (token, Decision) {
	if t, found := q.tokens.remembered.get(text); found && q.tokens.hasSigner(rule, t.terms.Value().signer) {
		return t, Allowed
	}
	if q.effort == Recall {
		return token{}, Unknown
	}
	id := signature{text, rule.JWKSURL, strings.Join(rule.Secrets, "\n")}
	result, done := q.verified[id]
	if !done {
		result.token, result.decision = q.tokens.verify(text, rule, q.effort == Ask)
		if q.verified == nil {
			q.verified = map[signature]verification{}
		}
		q.verified[id] = result
	}
	return result.token, result.decision
}

func (ts *tokens) hasSigner(rule *config.JWT, by signer) bool {
	if rule.JWKSURL == "" {
		return slices.Contains(rule.Secrets, by.secret)
	}
	return ts.keySets.find(rule.JWKSURL).has(by.thumbprint)
}

// verify takes keys only from the rule. Those that a token names or carries (jku, jwk, x5u, x5c) are ignored.
func (ts *tokens) verify(text string, rule *config.JWT, mayWait bool) (token, Decision) {
	signed, err := jose.ParseSignedCompact(text, readableAlgorithms)
	if err != nil || strings.ContainsAny(text, "\r\n") { // base64 skips these, so one token could fill the table with its spellings
		return token{}, badSignature
	}
	header := signed.Signatures[0].Protected
	for _, secret := range rule.Secrets {
		if payload, err := signed.Verify([]byte(secret)); err == nil {
			return ts.remember(text, payload, signer{secret: secret, algorithm: header.Algorithm}, rule)
		}
	}
	if rule.JWKSURL == "" || strings.HasPrefix(header.Algorithm, "HS") {
		return token{}, badSignature
	}
	set := ts.keySets.find(rule.JWKSURL)
	payload, thumbprint, isKnownKey := set.verify(signed)
	if !isKnownKey { // the issuer may have a new key
		if !mayWait {
			return token{}, Unknown
		}
		set.refreshForUnknownKey()
		payload, thumbprint, isKnownKey = set.verify(signed)
	}
	switch {
	case thumbprint != "":
		return ts.remember(text, payload, signer{thumbprint: thumbprint, algorithm: header.Algorithm}, rule)
	case !isKnownKey && !set.isUp():
		return token{}, Unavailable
	}
	return token{}, badSignature
}

func (ts *tokens) remember(text string, payload []byte, by signer, rule *config.JWT) (token, Decision) {
	t, ok := readToken(payload, by, rule.JWKSURL)
	if !ok {
		return token{}, badClaims
	}
	ts.remembered.put(text, t)
	return t, Allowed
}
