package auth

import "net/http"

// Result is a decision, and whom the credentials belong to.
type Result struct {
	Decision Decision
	Holder   Holder
	// Questions counts the requests that were sent to auth.url. If the decision is Unknown, it counts those that may be needed.
	Questions int
}

// Holder is empty for a key with no name, a token with no subject, and the credentials that auth.url judges.
type Holder struct {
	// Key is the name of a key.
	Key string
	// Subject is a digest of the signer, issuer and subject of a valid token.
	Subject uint64
}

// Decision says whether a request may go on, and if not, why.
type Decision uint8

// The decisions. All after Allowed deny.
const (
	// Unknown means that deciding would take more Effort.
	Unknown Decision = iota
	Allowed
	Unauthorized
	Forbidden
	// Unavailable means that the check could not be made.
	Unavailable
	WrongSite
	badSignature
	noExpiry
	expired
	notYetValid
	wrongIssuer
	wrongAudience
	badClaims
	wrongLayer
)

// Denial returns the HTTP status and the message for a decision that denies.
func (d Decision) Denial() (status int, message string) {
	switch d {
	case Unauthorized:
		return http.StatusUnauthorized, "this needs a key: send ?key= or Authorization: Bearer"
	case Unavailable:
		return http.StatusServiceUnavailable, "the credentials could not be checked"
	case WrongSite:
		return http.StatusForbidden, "this is only for certain web sites, and the request's Origin or Referer names none of them"
	case badSignature:
		return http.StatusUnauthorized, "the token is not signed with a key and an algorithm that are accepted here"
	case noExpiry:
		return http.StatusUnauthorized, "the token has no expiry time (exp)"
	case expired:
		return http.StatusUnauthorized, "the token has expired"
	case notYetValid:
		return http.StatusUnauthorized, "the token is not valid yet (nbf)"
	case wrongIssuer:
		return http.StatusUnauthorized, "the token is from another issuer (iss)"
	case wrongAudience:
		return http.StatusUnauthorized, "the token is for another audience (aud)"
	case badClaims:
		return http.StatusUnauthorized, "a claim of the token has the wrong type: exp and nbf are numbers, iss and sub are text, and aud and layers are lists of text"
	case wrongLayer:
		return http.StatusForbidden, "the token's layers do not include all that this request could show"
	}
	return http.StatusForbidden, "these credentials are not allowed here"
}
