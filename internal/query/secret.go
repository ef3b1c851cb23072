package query

import "strings"

// secretWords are the parts of a name that mark a parameter as a secret. The value says whether
// that is certain: the words marked false also occur in parameters that choose a map, such as postcode.
var secretWords = map[string]bool{
	"key": true, "token": true, "secret": true, "pass": true, "auth": true, "sig": true, "cred": true, "session": true,
	"appid": false, "app_id": false, "code": false,
}

// MayBeSecret reports whether the pair's value must be kept from other hosts.
func (p Param) MayBeSecret() bool { return p.Key != "quadkey" && p.hasSecretWord(false) }

// IsCredential reports whether the pair is a secret that chooses no map. Stored keys leave
// such a pair out, so that replacing it keeps the cache, and so they depend on this answer.
func (p Param) IsCredential() bool { return p.hasSecretWord(true) }

// IsPlainlyCredential is IsCredential without the names that only hold such a word, as design and author do.
func (p Param) IsPlainlyCredential() bool {
	for word, certain := range secretWords {
		if certain && strings.HasSuffix(p.Key, word) {
			return true
		}
	}
	return false
}

func (p Param) hasSecretWord(onlyCertain bool) bool {
	for word, certain := range secretWords {
		if (certain || !onlyCertain) && strings.Contains(p.Key, word) {
			return true
		}
	}
	return false
}
