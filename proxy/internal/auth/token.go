package auth

import (
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"foretile/config"
)

// earlyUse allows for an issuer whose clock is ahead of ours. Nothing is allowed for past a token's expiry.
const earlyUse = 30 * time.Second

// A token is a JWT whose signature has been checked. Its claims are judged anew for each
// request, so that a reload or a withdrawn key takes effect at once.
type token struct {
	// The signer is a secret, or else the public key with this thumbprint.
	secret, thumbprint string
	algorithm          string
	claims
	// holder is the Holder.Subject of its requests.
	holder string
}

type claims struct {
	Issuer    string           `json:"iss"`
	Subject   string           `json:"sub"`
	Audience  jwt.Audience     `json:"aud"`
	Expiry    *jwt.NumericDate `json:"exp"`
	NotBefore *jwt.NumericDate `json:"nbf"`
	// Layers is one name or a list, as an audience is. It is nil without the claim.
	Layers jwt.Audience `json:"layers"`
}

// judge checks all but the signature and the layers.
func (t *token) judge(rule *config.JWT, now time.Time) Decision {
	switch {
	case !slices.Contains(rule.Algorithms, t.algorithm):
		return badSignature
	case t.Expiry == nil:
		return noExpiry
	case now.Unix() >= int64(*t.Expiry):
		return expired
	case t.NotBefore != nil && now.Add(earlyUse).Unix() < int64(*t.NotBefore):
		return notYetValid
	case rule.Issuer != "" && t.Issuer != rule.Issuer:
		return wrongIssuer
	case rule.Audience != "" && !t.Audience.Contains(rule.Audience):
		return wrongAudience
	}
	return Allowed
}

// opens reads a * at the end of a listed name as any ending.
func (t *token) opens(layer string) bool {
	for _, listed := range t.Layers {
		if start, isPattern := strings.CutSuffix(listed, "*"); listed == layer || isPattern && strings.HasPrefix(layer, start) {
			return true
		}
	}
	return t.Layers == nil
}
