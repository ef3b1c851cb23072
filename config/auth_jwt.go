package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// secretBytes is the least size of a secret for each algorithm that takes one (RFC 7518, section 3.2).
var secretBytes = map[string]int{"HS256": 32, "HS384": 48, "HS512": 64}

var publicKeyAlgorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}

var algorithm = kind[string]{parse: func(text string) (string, error) {
	known := append([]string{"HS256", "HS384", "HS512"}, publicKeyAlgorithms...)
	i := slices.IndexFunc(known, func(name string) bool { return strings.EqualFold(name, text) })
	if i < 0 {
		return "", fmt.Errorf("must be among %s", strings.Join(known, ", "))
	}
	return known[i], nil
}}

// A claim that is left blank, as by a variable that is not set, must not turn its check off.
var claim = kind[string]{required: true, parse: secret.parse}

func (j *JWT) schema() section {
	return section{
		{"secret", many(&j.Secrets, secret)},
		{"jwks_url", one(&j.JWKSURL, webURL)},
		{"issuer", one(&j.Issuer, claim)},
		{"audience", one(&j.Audience, claim)},
		{"algorithms", many(&j.Algorithms, algorithm)},
	}
}

// complete fills in the algorithms, and checks the keys against each other.
func (j *JWT) complete(r *reader, path string) {
	switch {
	case len(j.Algorithms) > 0:
	case j.JWKSURL != "":
		j.Algorithms = publicKeyAlgorithms
	default:
		j.Algorithms = []string{"HS256"}
	}
	if err := j.check(); err != nil {
		r.failKey(path, "%v", err)
	}
}

func (j *JWT) check() error {
	if (len(j.Secrets) > 0) == (j.JWKSURL != "") {
		return errors.New("needs exactly one of secret and jwks_url")
	}
	for _, name := range j.Algorithms {
		least, takesSecret := secretBytes[name]
		switch {
		case takesSecret && j.JWKSURL != "":
			return fmt.Errorf("%s needs a secret, and jwks_url gives public keys: remove it from algorithms", name)
		case !takesSecret && j.JWKSURL == "":
			return fmt.Errorf("%s needs a public key: give jwks_url in place of secret", name)
		case slices.ContainsFunc(j.Secrets, func(secret string) bool { return len(secret) < least }):
			return fmt.Errorf("a secret for %s needs at least %d characters, or it can be guessed from one token: openssl rand -hex 32 makes one", name, least)
		}
	}
	if slices.ContainsFunc(j.Secrets, func(secret string) bool { return strings.HasPrefix(secret, "-----BEGIN") }) {
		return errors.New("the secret is a PEM key, with which anyone who has it could sign: give jwks_url for public keys")
	}
	return nil
}
