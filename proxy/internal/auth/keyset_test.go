package auth

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"foretile/test/rig"
)

const byKeySet = "{jwt: {jwks_url: 'http://id/keys?token=SECRET'}}"

func answerWith(body string) rig.Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { _, _ = w.Write([]byte(body)) }
}

func TestANewKeyWorksAtOnceAndAWithdrawnOneStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second, third := rig.ECSigner(t, "1"), rig.ECSigner(t, "2"), rig.ECSigner(t, "3")
		keys := &issuer{answer: rig.PublishKeys(first)}
		g, old, middle := newGuard(t, byKeySet, keys), first.Token(nil), second.Token(nil)
		g.expect("the first key", old, Allowed)

		keys.set(rig.PublishKeys(first, second))
		if got := g.Check(Credentials{Key: middle}, Verify, g.roads).Decision; got != Unknown {
			t.Errorf("without waiting, the decision on a new key is %d", got)
		}
		g.expect("the second key", middle, Allowed)

		keys.set(rig.PublishKeys(second))
		time.Sleep(refreshInterval + time.Second)
		if got := g.Check(Credentials{Key: old}, Recall, g.roads).Decision; got == Allowed {
			t.Error("a remembered token outlives its key")
		}
		g.expect("the withdrawn key", old, badSignature)

		keys.set(rig.PublishKeys(third))
		g.setRule(byKeySet)
		synctest.Wait()
		g.expect("after a reload", middle, badSignature)
	})
}

func TestAFailingServerLocksOutNoKnownKey(t *testing.T) {
	weak := string(rig.KeySet(rig.RSASigner(t, "weak", 1024)))
	for cause, fault := range map[string]rig.Fault{
		"500": rig.FailWith(500), "302": rig.FailWith(302), "time": rig.Hang, "not JSON": answerWith("<html>"), `list of "keys"`: answerWith("{}"),
		"no public key": answerWith(`{"keys": []}`), "2048 bits": answerWith(weak), "1 MiB": answerWith(strings.Repeat(" ", maxKeySetBytes+1)),
	} {
		synctest.Test(t, func(t *testing.T) {
			known, unknown := rig.ECSigner(t, "known"), rig.ECSigner(t, "unknown")
			keys := &issuer{answer: rig.PublishKeys(known)}
			g := newGuard(t, byKeySet, keys)
			synctest.Wait()
			keys.set(fault)
			time.Sleep(20 * time.Minute)
			g.setRule(byKeySet)
			began := time.Now()
			g.expect(cause, known.Token(nil), Allowed)
			if waited := time.Since(began); waited > 0 {
				t.Errorf("%s: a known key waited %v", cause, waited)
			}
			g.expect(cause, unknown.Token(nil), Unavailable)
			if s := g.KeySets()[0]; s.Healthy || s.Keys != 1 || s.Host != "id" || !strings.Contains(s.Cause, cause) || strings.Contains(s.Cause, "SECRET") {
				t.Errorf("%s: %+v", cause, s)
			}

			keys.set(rig.PublishKeys(known, unknown))
			time.Sleep(checkTimeout + retryInterval + time.Second)
			if s := g.KeySets()[0]; !s.Healthy || s.Keys != 2 {
				t.Errorf("after %s: %+v", cause, s)
			}
		})
	}
}

func TestMadeUpKeysDoNotFloodTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys, forger := &issuer{answer: rig.PublishKeys(rig.ECSigner(t, "real"))}, rig.ECSigner(t, "")
		g := newGuard(t, byKeySet, keys)
		for i := range 600 {
			forger.Header["kid"] = fmt.Sprint(i)
			g.expect("a made-up key", forger.Token(nil), badSignature)
			time.Sleep(100 * time.Millisecond)
		}
		if most := 1 + unknownKeyFetches + int(time.Minute/retryInterval); keys.count() > most {
			t.Errorf("%d fetches in a minute", keys.count())
		}
	})
}

func TestKeysThatCannotSignAreSkipped(t *testing.T) {
	good, forEncryption, nameless := rig.ECSigner(t, "good"), rig.ECSigner(t, "enc"), rig.ECSigner(t, "")
	forEncryption.PublicKey["use"] = "enc"
	secret := &rig.Signer{PublicKey: rig.Claims{"kty": "oct", "k": "YS1zZWNyZXQtb2YtdGhpcnR5LXR3by1jaGFyYWN0ZXJz"}}
	future := &rig.Signer{PublicKey: rig.Claims{"kty": "AKP", "alg": "ML-DSA-44"}}
	g := newGuard(t, byKeySet, &issuer{answer: rig.PublishKeys(future, secret, forEncryption, good, nameless)})
	g.expect("good", good.Token(nil), Allowed)
	g.expect("no kid", nameless.Token(nil), Allowed)
	g.expect("for encryption", forEncryption.Token(nil), badSignature)
	g.expect("a published secret", rig.SecretSigner(rig.TokenSecret).Token(nil), badSignature)
}

func FuzzReadKeys(f *testing.F) {
	f.Add(rig.KeySet(rig.ECSigner(f, "a")))
	f.Add([]byte(`{"keys":[null,1,{"kty":"RSA","n":"AA","e":"AA"},{"kty":"OKP","crv":"Ed25519","x":""}]}`))
	f.Fuzz(func(t *testing.T, document []byte) {
		keys, err := readKeys(document)
		if (err == nil) != (len(keys) > 0) {
			t.Errorf("%d keys and the error %v", len(keys), err)
		}
		for _, key := range keys {
			if !key.IsPublic() || key.thumbprint == "" {
				t.Errorf("it keeps %+v", key)
			}
		}
	})
}
