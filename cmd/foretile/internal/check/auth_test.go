package check

import (
	"testing"

	"foretile/config"
)

func TestPlainHTTPIsARiskOnlyToAnotherMachine(t *testing.T) {
	for address, want := range map[string]int{
		"https://id.example.org/keys": 0, "http://LocalHost:8080/keys": 0, "http://127.0.0.2/keys": 0, "http://[::1]:80/keys": 0,
		"http://id.example.org/keys": 1, "HTTP://192.0.2.1/keys": 1, "http://localhost.example.org/keys": 1,
	} {
		if risks := risksOf(config.JWT{JWKSURL: address, Issuer: "id", Audience: "tiles"}); len(risks) != want {
			t.Errorf("%s: %q", address, risks)
		}
	}
}
