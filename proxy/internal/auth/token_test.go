package auth

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"foretile/test/rig"
	"foretile/upstream"
)

const bySecret = "{jwt: {secret: " + rig.TokenSecret + "}}"

func TestEveryClaimIsChecked(t *testing.T) {
	g, signer := newGuard(t, "{jwt: {secret: "+rig.TokenSecret+", issuer: id, audience: tiles}}", nil), rig.SecretSigner(rig.TokenSecret)
	now := time.Now().Unix()
	for _, c := range []struct {
		claims rig.Claims
		want   Decision
	}{
		{nil, Allowed},
		{rig.Claims{"aud": []string{"mail", "tiles"}, "nbf": now + 10, "exp": float64(now) + 600.5}, Allowed},
		{rig.Claims{"exp": now}, expired},
		{rig.Claims{"exp": 0}, expired},
		{rig.Claims{"exp": nil}, noExpiry},
		{rig.Claims{"exp": "never"}, badClaims},
		{rig.Claims{"nbf": now + 600}, notYetValid},
		{rig.Claims{"iss": "id/"}, wrongIssuer},
		{rig.Claims{"iss": ""}, wrongIssuer},
		{rig.Claims{"aud": "mail"}, wrongAudience},
		{rig.Claims{"aud": []string{}}, wrongAudience},
		{rig.Claims{"layers": []string{"rivers", "roads"}}, Allowed},
		{rig.Claims{"layers": "roads"}, Allowed},
		{rig.Claims{"layers": []string{"ro*"}}, Allowed},
		{rig.Claims{"layers": []string{"road", "roads2", "Roads", "*roads", "city/*", ""}}, wrongLayer},
		{rig.Claims{"layers": []string{}}, wrongLayer},
		{rig.Claims{"layers": ""}, wrongLayer},
		{rig.Claims{"layers": nil}, badClaims},
		{rig.Claims{"layers": "rivers\x00roads"}, badClaims},
		{rig.Claims{"nbf": nil}, Allowed},
		{rig.Claims{"layers": rig.Claims{"roads": true}}, badClaims},
	} {
		claims := rig.Claims{"iss": "id", "aud": "tiles"}
		maps.Copy(claims, c.claims)
		g.expect(fmt.Sprint(c.claims), signer.Token(claims), c.want)
	}
	g.expect("a claim twice", signer.Sign(`{"iss":"id","aud":"tiles","exp":1,"exp":9999999999}`), badClaims)
	g.expect("another case", signer.Sign(`{"iss":"id","aud":"tiles","exp":1,"EXP":9999999999}`), expired)
}

func TestOnlyTheRulesOwnKeysAndAlgorithmsSign(t *testing.T) {
	own, other, secret := rig.RSASigner(t, "a", 2048), rig.ECSigner(t, "a"), rig.SecretSigner(rig.TokenSecret)
	// These two try to have a key of their own believed, and the public key taken for a secret.
	carriesKey, confuses := rig.ECSigner(t, "b"), rig.SecretSigner(string(rig.KeySet(own)))
	carriesKey.Header["jwk"], confuses.Header["kid"] = carriesKey.PublicKey, "a"
	parts, otherParts := strings.Split(own.Token(nil), "."), strings.Split(own.Token(rig.Claims{"sub": "ada"}), ".")
	forged := map[string]string{
		"none": rig.NoSigner("none").Token(nil), "None": rig.NoSigner("None").Token(nil),
		"no HMAC": rig.NoSigner("HS256").Token(nil), "no RSA": rig.NoSigner("RS256").Token(nil),
		"empty secret": rig.SecretSigner("").Token(nil), "other secret": rig.SecretSigner(rig.TokenSecret + "x").Token(nil),
		"other key": other.Token(nil), "its own key": carriesKey.Token(nil), "public key as secret": confuses.Token(nil),
		"other payload": parts[0] + "." + otherParts[1] + "." + parts[2], "dots": "..",
	}
	g := newGuard(t, bySecret, &issuer{answer: rig.PublishKeys(own)})
	for _, c := range []struct {
		rule             string
		accepts, refuses *rig.Signer
	}{
		{bySecret, secret, own},
		{"{jwt: {jwks_url: 'http://id/keys'}}", own, secret},
		{"{jwt: {jwks_url: 'http://id/keys', algorithms: [ES256]}}", nil, own},
		{"{jwt: {secret: [the-next-secret-which-is-long-enough, " + rig.TokenSecret + "]}}", secret, own},
		{"{jwt: {secret: the-next-secret-which-is-long-enough}}", nil, secret},
	} {
		// One checker has all the rules in turn, so it remembers the tokens that a later rule must refuse.
		g.setRule(c.rule)
		lasting := rig.Claims{"exp": 9999999999}
		if c.accepts != nil {
			g.expect(c.rule, c.accepts.Token(lasting), Allowed)
		}
		g.expect(c.rule, c.refuses.Token(lasting), badSignature)
		for name, token := range forged {
			g.expect(c.rule+" "+name, token, badSignature)
		}
	}
}

func TestARememberedTokenCostsNoAllocationAndStillExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGuard(t, bySecret, nil)
		given := Credentials{Key: rig.SecretSigner(rig.TokenSecret).Token(rig.Claims{"sub": "ada"})}
		if got := g.Check(given, Recall, g.roads); got.Decision != Unknown || got.Holder.Subject != 0 {
			t.Errorf("before it was verified: %+v", got)
		}
		g.Check(given, Verify, g.roads)
		time.Sleep(time.Hour - time.Second)
		var got Result
		allocations := testing.AllocsPerRun(1000, func() { got = g.Check(given, Recall, g.roads) })
		if got.Decision != Allowed || got.Holder.Subject == 0 || allocations > 0 && !rig.Race() {
			t.Errorf("%+v, with %v allocations", got, allocations)
		}
		time.Sleep(time.Second)
		g.expect("after an hour", given.Key, expired)
	})
}

func TestKeysAndTokensWorkSideBySide(t *testing.T) {
	g := newGuard(t, "{keys: {app: a.b.c, old: [one, two]}, jwt: {secret: "+rig.TokenSecret+"}}", nil)
	token := rig.SecretSigner(rig.TokenSecret).Token(rig.Claims{"layers": "roads"})
	for given, want := range map[Credentials]Result{
		{}:                            {Decision: Unauthorized},
		{Key: "three"}:                {Decision: Forbidden},
		{Key: "a.b.c"}:                {Decision: Allowed, Holder: Holder{Key: "app"}},
		{Authorization: "Bearer two"}: {Decision: Allowed, Holder: Holder{Key: "old"}},
		{Key: "x.y.z", Authorization: "bearer " + token}: {Decision: Allowed},
	} {
		if got := g.Check(given, Verify, g.roads); got != want {
			t.Errorf("%+v: got %+v, want %+v", given, got, want)
		}
	}
	rivers := upstream.Part{Layer: "rivers", Auth: g.roads.Auth}
	decisions, _ := g.CheckEach(Credentials{Key: token}, Ask, []upstream.Part{rivers, g.roads})
	if both := g.Check(Credentials{Key: token}, Ask, g.roads, rivers); both.Decision != wrongLayer || decisions[0] != wrongLayer || decisions[1] != Allowed {
		t.Errorf("both layers: %+v; each: %v", both, decisions)
	}
}

// Whatever the signed payload, a token opens a layer only if it has not expired. Nothing opens it without the secret.
func FuzzToken(f *testing.F) {
	for _, seed := range []string{`{"exp":9999999999}`, `{"exp":1e400}`, `{"exp":-1e30}`, `null`, `[]`, `{"exp":9999999999,"layers":[["roads"]]}`, "eyJhbGciOiJub25lIn0.e30."} {
		f.Add(seed)
	}
	g, signer := newGuard(f, bySecret, nil), rig.SecretSigner(rig.TokenSecret)
	f.Fuzz(func(t *testing.T, text string) {
		for _, unsigned := range []string{text, rig.NoSigner("HS256").Sign(text)} {
			if g.Check(Credentials{Key: unsigned}, Ask, g.roads).Decision == Allowed {
				t.Errorf("%q opens the layer", unsigned)
			}
		}
		token := signer.Sign(text)
		if g.Check(Credentials{Key: token}, Ask, g.roads).Decision != Allowed {
			return
		}
		if read, _ := g.tokens.verify(token, &g.roads.Auth.JWT, false); read.expiry < time.Now().Unix() {
			t.Errorf("%q opens the layer, but expires at %v", text, read.expiry)
		}
	})
}

// Go's base64 skips line breaks. With them, one token would have spellings enough to push all others out of the tokenTable.
func TestATokenWithALineBreakIsRefused(t *testing.T) {
	g, token := newGuard(t, "{jwt: {secret: "+rig.TokenSecret+"}}", nil), rig.SecretSigner(rig.TokenSecret).Token(nil)
	for _, at := range []int{1, len(token) / 2, len(token) - 1} {
		g.expect("LF", token[:at]+"\n"+token[at:], badSignature)
		g.expect("CR", token[:at]+"\r"+token[at:], badSignature)
	}
}
