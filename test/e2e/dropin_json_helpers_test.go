package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

var describedTile = regexp.MustCompile(`/\d+/\d+/\d+(@1x)?(\.\w+)?$`)

// describedOrigin serves documents, by path or by path and query, with its own URL in place of SELF.
// It has a tile at any path that ends like one, and the tile is labelled with its URL.
func describedOrigin(t *testing.T, documents map[string]string) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, png http.HandlerFunc) {
		document, found := documents[r.RequestURI]
		if !found {
			document, found = documents[r.URL.Path]
		}
		switch {
		case found:
			fmt.Fprint(w, strings.NewReplacer("SELF", origin.URL, "QUERY", r.URL.RawQuery).Replace(document))
		case !describedTile.MatchString(r.URL.Path):
			http.NotFound(w, r)
		case strings.HasSuffix(r.URL.Path, ".terrain"): // gzipped, and chosen by Accept with no Vary
			_, gzipped := rig.VectorTile(r.RequestURI+" "+r.Header.Get("Accept"), 200)
			w.Header().Set("Content-Type", "application/vnd.quantized-mesh")
			w.Header().Set("Content-Encoding", "gzip")
			_, _ = w.Write(gzipped)
		case strings.HasSuffix(r.URL.Path, ".pbf"):
			plain, _ := rig.VectorTile(r.RequestURI, 200)
			w.Header().Set("Content-Type", "application/x-protobuf")
			_, _ = w.Write(plain)
		default:
			png(w, r)
		}
	})
	return origin
}

// expectOwnEntries checks that each URL is fetched once, as it was asked, and is then a hit.
func expectOwnEntries(t *testing.T, proxy *rig.Proxy, urls ...string) {
	t.Helper()
	for _, outcome := range []string{"200 MISS", "200 HIT"} {
		for _, url := range urls {
			if answer := dropinExpect(t, proxy, url, outcome); !bytes.Contains(answer.Body, []byte(url)) {
				t.Errorf("%s gave the tile %.150q", url, answer.Body)
			}
		}
	}
}

// expectRewritten checks that a document names the proxy and not the origin.
func expectRewritten(t *testing.T, proxy *rig.Proxy, origin *rig.Origin, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if body := string(proxy.Get(path).Body); !strings.Contains(body, proxy.URL+"/") || strings.Contains(body, origin.URL+"/") {
			t.Errorf("%s: %s", path, body)
		}
	}
}
