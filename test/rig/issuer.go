package rig

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"math/big"
	"net/http"
	"testing"
	"time"
)

// TokenSecret is long enough for auth.jwt.secret.
const TokenSecret = "a-secret-of-thirty-two-characters"

// Claims are the members of a token's payload or header.
type Claims map[string]any

// A Signer makes JWTs with the standard library alone, so that they do not depend on the library that reads them.
type Signer struct {
	// Header goes into each token.
	Header Claims
	// PublicKey is the entry for a JWKS. It is nil for a secret.
	PublicKey Claims

	sign func(signed []byte) []byte
}

var encodeURL = base64.RawURLEncoding.EncodeToString

// SecretSigner signs with HS256.
func SecretSigner(secret string) *Signer {
	return &Signer{Header: Claims{"alg": "HS256"}, sign: func(signed []byte) []byte {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(signed)
		return mac.Sum(nil)
	}}
}

// NoSigner makes tokens that claim an algorithm, such as "none", and have no signature.
func NoSigner(algorithm string) *Signer {
	return &Signer{Header: Claims{"alg": algorithm}, sign: func([]byte) []byte { return nil }}
}

// ECSigner signs with ES256 and a new key.
func ECSigner(t testing.TB, keyID string) *Signer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	point, _ := key.PublicKey.Bytes() // the byte 4, and then x and y
	return &Signer{
		Header:    Claims{"alg": "ES256", "kid": keyID},
		PublicKey: Claims{"kty": "EC", "kid": keyID, "crv": "P-256", "x": encodeURL(point[1:33]), "y": encodeURL(point[33:])},
		sign: func(signed []byte) []byte {
			digest := sha256.Sum256(signed)
			r, s, _ := ecdsa.Sign(rand.Reader, key, digest[:])
			return append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...)
		},
	}
}

// RSASigner signs with RS256 and a new key.
func RSASigner(t testing.TB, keyID string, bits int) *Signer {
	key, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		t.Fatal(err)
	}
	exponent := big.NewInt(int64(key.E)).Bytes()
	return &Signer{
		Header:    Claims{"alg": "RS256", "kid": keyID, "typ": "JWT"},
		PublicKey: Claims{"kty": "RSA", "kid": keyID, "use": "sig", "alg": "RS256", "n": encodeURL(key.N.Bytes()), "e": encodeURL(exponent)},
		sign: func(signed []byte) []byte {
			digest := sha256.Sum256(signed)
			signature, _ := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
			return signature
		},
	}
}

// Token returns a token with the given claims. Unless they have exp, it lasts an hour.
func (s *Signer) Token(claims Claims) string {
	all := Claims{"exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	payload, _ := json.Marshal(all)
	return s.Sign(string(payload))
}

// Sign returns a token with exactly this payload.
func (s *Signer) Sign(payload string) string {
	header, _ := json.Marshal(s.Header)
	signed := encodeURL(header) + "." + encodeURL([]byte(payload))
	return signed + "." + encodeURL(s.sign([]byte(signed)))
}

// KeySet returns a JWKS of the signers' public keys.
func KeySet(signers ...*Signer) []byte {
	keys := []Claims{}
	for _, signer := range signers {
		keys = append(keys, signer.PublicKey)
	}
	document, _ := json.Marshal(Claims{"keys": keys})
	return document
}

// PublishKeys makes an Origin answer every request with a JWKS.
func PublishKeys(signers ...*Signer) Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { _, _ = w.Write(KeySet(signers...)) }
}
