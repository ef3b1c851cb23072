package main

import (
	"fmt"
	"net/http"
	"testing"

	"foretile/test/rig"
)

// mostAdded is the target: the share by which limits and a remembered token may raise the CPU time of a hit.
const mostAdded = 0.15

// userToken has the claims, and so about the length, of an access token from a sign-in service.
func userToken(signer *rig.Signer, user int) string {
	return signer.Token(rig.Claims{
		"iss": "https://id.example.org/realms/gis", "aud": "tiles", "sub": fmt.Sprintf("8f14e45f-ceea-467f-a0e6-%012d", user),
		"iat": 1_800_000_000, "jti": fmt.Sprintf("c9f0f895-fb98-4b91-99f5-%012d", user), "scope": "openid maps", "layers": []string{"streets", "parcels"},
	})
}

// costBench has two proxies with the same tiles in memory. Only the guarded one has auth and limits.
type costBench struct {
	t             testing.TB
	open, guarded *rig.Proxy
	tokens        []string
	http2         bool
}

func measureCost(t testing.TB) {
	origin, keys, signer := rig.StartOrigin(t), rig.StartOrigin(t), rig.RSASigner(t, "key", 2048)
	origin.SetSize(tileBytes)
	keys.SetFault(rig.PublishKeys(signer))
	b := costBench{t: t}
	for user := range 1000 {
		b.tokens = append(b.tokens, userToken(signer, user))
	}
	guards := fmt.Sprintf(`limits: {per_client: {requests: 10000000, misses: 1000000}}
defaults: {auth: {jwt: {jwks_url: %q, issuer: "https://id.example.org/realms/gis", audience: tiles}}}`, keys.URL)
	fmt.Printf("CPU µs for a hit of %d KiB; RS256 tokens of %d bytes\n\n", tileBytes>>10, len(b.tokens[0]))
	fmt.Println("| Load | Open, no token | Open, same requests | Guarded | Over no token | Over the same requests |\n|---|---|---|---|---|---|")
	for _, b.http2 = range []bool{false, true} {
		common, client, protocol := fmt.Sprintf("layers: {streets: %q}\n", origin.Template()), rig.Client, "HTTP/1.1"
		if b.http2 {
			certificate := rig.NewCertificate(t)
			common, protocol = common+certificate.Setting()+"\n", "HTTP/2, TLS"
			client = &http.Client{Transport: &http.Transport{TLSClientConfig: certificate.TLS()}}
		}
		b.open, b.guarded = rig.Serve(t, common), rig.Serve(t, common+guards)
		for i := range hitTiles {
			rig.GetWith(t, client, b.url(b.open)+tilePath(i))
			rig.GetWith(t, client, b.url(b.guarded)+tilePath(i)+"?key="+b.tokens[i%len(b.tokens)])
		}
		b.compare(protocol+", one user, Bearer", 1, false)
		if !b.http2 { // h2load cannot change a header
			b.compare(protocol+", 1,000 users, Bearer", 1000, false)
		}
		b.compare(protocol+", one user, `?key=`", 1, true)
		b.compare(protocol+", 1,000 users, `?key=`", 1000, true)
		b.open.Stop()
		b.guarded.Stop()
	}
}

func (b *costBench) url(p *rig.Proxy) string {
	if b.http2 {
		return "https://" + p.Address()
	}
	return p.URL
}

// load has the users take turns on every connection, as they do behind a load balancer.
func (b *costBench) load(users int, inURL bool) rig.HitLoad {
	var paths, headers []string
	for i := range hitTiles {
		paths = append(paths, tilePath(i))
		if inURL {
			paths[i] += "?key=" + b.tokens[i%users]
		} else if i < users {
			headers = append(headers, "Bearer "+b.tokens[i])
		}
	}
	if b.http2 {
		return rig.NewHTTP2HitLoad(b.t, paths, headers)
	}
	return rig.NewHitLoad(b.t, paths, headers)
}

// compare runs the three loads in turn, so that a change in the machine's speed hits all alike.
func (b *costBench) compare(name string, users int, inURL bool) {
	bare, withTokens := b.load(0, false), b.load(users, inURL)
	var open, ignored, guarded, overOpen, overIgnored []float64
	for i := range *rounds {
		open, guarded, ignored = append(open, bare.Round(b.open)), append(guarded, withTokens.Round(b.guarded)), append(ignored, withTokens.Round(b.open))
		overOpen, overIgnored = append(overOpen, guarded[i]/open[i]-1), append(overIgnored, guarded[i]/ignored[i]-1)
	}
	fmt.Printf("| %s | %.1f | %.1f | %.1f | %+.0f%% | %+.0f%% |\n", name, quantile(open, 0.5), quantile(ignored, 0.5), quantile(guarded, 0.5),
		100*quantile(overOpen, 0.5), 100*quantile(overIgnored, 0.5))
	if quantile(overOpen, 0.5) > mostAdded {
		b.t.Errorf("%s: a hit may cost at most %v%% more", name, 100*mostAdded)
	}
}
