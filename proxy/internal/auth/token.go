package auth

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"

	"foretile/config"
)

// earlyUse allows for an issuer whose clock is ahead of ours. Nothing is allowed for past a token's expiry.
const earlyUse = 30 * time.Second

// separator joins the items of a claim that is a list.
const separator = "\x00"

// A token is a JWT whose signature has been checked. Its claims are judged anew for each
// request, so that a reload or a withdrawn key takes effect at once.
type token struct {
	// terms are shared, so that hits from thousands of users do not each wait for main memory.
	terms             unique.Handle[terms]
	expiry, notBefore int64
	hasExpiry         bool
	// subject is the Holder.Subject of its requests.
	subject uint64
}

// terms are what the tokens of many users have in common.
type terms struct {
	signer
	issuer string
	// audiences and layers are joined by separator. Without that claim, layers is "*".
	audiences, layers string
}

// signer is a secret, or else the public key with this thumbprint.
type signer struct{ secret, thumbprint, algorithm string }

type claims struct {
	Issuer    string           `json:"iss"`
	Subject   string           `json:"sub"`
	Audience  jwt.Audience     `json:"aud"`
	Expiry    *jwt.NumericDate `json:"exp"`
	NotBefore *jwt.NumericDate `json:"nbf"`
	// Layers is one name or a list, as an audience is.
	Layers jwt.Audience `json:"layers"`
}

// readToken reports false if a claim has the wrong type.
func readToken(payload []byte, by signer, jwksURL string) (token, bool) {
	c := claims{Layers: jwt.Audience{"*"}}
	if json.Unmarshal(payload, &c) != nil { // unlike encoding/json, it minds case and refuses a claim that comes twice
		return token{}, false
	}
	if strings.Contains(strings.Join(slices.Concat(c.Audience, c.Layers), ""), separator) {
		return token{}, false
	}
	t := token{terms: unique.Make(terms{by, c.Issuer, strings.Join(c.Audience, separator), strings.Join(c.Layers, separator)})}
	if c.NotBefore != nil {
		t.notBefore = int64(*c.NotBefore)
	}
	if c.Expiry != nil {
		t.expiry, t.hasExpiry = int64(*c.Expiry), true
	}
	if c.Subject != "" {
		// Without the signer, whoever can sign for one layer could use up the allowance of another layer's users.
		digest := sha256.Sum256([]byte(strings.Join([]string{by.secret, jwksURL, c.Issuer, c.Subject}, separator)))
		t.subject = binary.BigEndian.Uint64(digest[:])
	}
	return t, true
}

// judge checks all but the signature and the layers.
func (t *token) judge(rule *config.JWT, now time.Time) Decision {
	switch terms := t.terms.Value(); {
	case !slices.Contains(rule.Algorithms, terms.algorithm):
		return badSignature
	case !t.hasExpiry:
		return noExpiry
	case now.Unix() >= t.expiry:
		return expired
	case now.Add(earlyUse).Unix() < t.notBefore:
		return notYetValid
	case rule.Issuer != "" && terms.issuer != rule.Issuer:
		return wrongIssuer
	case rule.Audience != "" && !t.isFor(rule.Audience):
		return wrongAudience
	}
	return Allowed
}

func (t *token) isFor(audience string) bool {
	for listed := range strings.SplitSeq(t.terms.Value().audiences, separator) {
		if listed == audience {
			return true
		}
	}
	return false
}

// opens reads a * at the end of a listed name as any ending.
func (t *token) opens(layer string) bool {
	for listed := range strings.SplitSeq(t.terms.Value().layers, separator) {
		if start, isPattern := strings.CutSuffix(listed, "*"); listed == layer || isPattern && strings.HasPrefix(layer, start) {
			return true
		}
	}
	return false
}
