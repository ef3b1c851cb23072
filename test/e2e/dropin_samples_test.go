package e2e

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/config"
	"foretile/test/rig"
	"foretile/upstream"
)

// dropinSample is a tile of a real server's capabilities, and the URLs at which it may be fetched.
type dropinSample struct {
	layer, set, z, x, y string
	urls                []string
}

func dropinReadSamples(t *testing.T, dir string) map[string][]*dropinSample {
	byFile, byTile := map[string][]*dropinSample{}, map[string]*dropinSample{}
	for _, table := range []string{"expected.tsv", "also-correct.tsv"} {
		text, err := os.ReadFile(filepath.Join(dir, table))
		if err != nil {
			t.Fatal(err)
		}
		for _, line := range strings.Split(strings.TrimSpace(string(text)), "\n")[1:] {
			f := strings.Split(strings.TrimSpace(line), "\t")
			id := strings.Join(f[:6], " ")
			if byTile[id] == nil {
				byTile[id] = &dropinSample{layer: f[1], set: f[2], z: f[3], x: f[4], y: f[5]}
				byFile[f[0]] = append(byFile[f[0]], byTile[id])
			}
			byTile[id].urls = append(byTile[id].urls, f[8])
		}
	}
	return byFile
}

// dropinCanonical leaves out a URL's host, and what its spelling does not decide.
func dropinCanonical(t *testing.T, address string) string {
	u, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	query := url.Values{}
	for name, values := range u.Query() {
		query[strings.ToLower(name)] = values
	}
	return u.Path + "?" + query.Encode()
}

var dropinLinkedHost = regexp.MustCompile(`((?:href|template)\s*=\s*["']\s*)https?://[^/"']+`)

// The files name real hosts. Each is replaced with the loopback server's, so none is contacted.
func TestDropinRealCapabilities(t *testing.T) {
	dir := rig.Shared(t, "capabilities")
	t.Parallel()
	for file, samples := range dropinReadSamples(t, dir) {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			original, err := os.ReadFile(filepath.Join(dir, file))
			if err != nil {
				t.Fatal(err)
			}
			origin := rig.StartOrigin(t)
			document := dropinLinkedHost.ReplaceAll(original, []byte("${1}"+origin.URL))
			origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
				if r.URL.Path == "/"+file {
					_, _ = w.Write(document)
					return
				}
				healthy(w, r)
			})
			proxy := dropinServe(t, origin.URL+"/"+file, "")
			rewritten := proxy.Get("/" + file).Body
			if !bytes.Equal(bytes.ReplaceAll(rewritten, []byte(proxy.URL), []byte(origin.URL)), document) {
				t.Error("more than the hosts changed in the document")
			}
			uncommented := regexp.MustCompile(`(?s)<!--.*?-->`).ReplaceAll(rewritten, nil)
			if left := regexp.MustCompile(`(template=["']|Get [^>]*)` + regexp.QuoteMeta(origin.URL) + `[^"]*`).Find(uncommented); left != nil {
				t.Errorf("clients would go round the proxy: %s", left)
			}
			site := dropinDiscover(t, origin.URL+"/"+file)
			for _, sample := range samples {
				dropinTrySample(t, origin, proxy, sample, dropinIsXYZ(site, sample))
			}
		})
	}
}

func dropinDiscover(t *testing.T, origin string) *upstream.Catalog {
	cfg := config.Default()
	cfg.Origin = origin
	catalog, err := upstream.Open(cfg, upstream.Options{Log: slog.New(slog.DiscardHandler)})
	if err == nil {
		t.Cleanup(catalog.Close)
		_, err = catalog.Site().Discover(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return catalog
}

// dropinIsXYZ reports whether a sample's set is the one that its layer's XYZ route uses.
func dropinIsXYZ(catalog *upstream.Catalog, sample *dropinSample) bool {
	layer := catalog.Layer(sample.layer)
	for name, source := range catalog.Site().Grids(sample.layer) {
		if name == sample.set && source.ID == layer.Default.ID {
			return layer.HasXYZ()
		}
	}
	return false
}

func dropinTrySample(t *testing.T, origin *rig.Origin, proxy *rig.Proxy, sample *dropinSample, isXYZ bool) {
	var paths, allowed []string
	if isXYZ {
		paths = append(paths, fmt.Sprintf("/%s/%s/%s/%s", url.PathEscape(sample.layer), sample.z, sample.x, sample.y))
	}
	for _, address := range sample.urls {
		paths, allowed = append(paths, "/"+strings.SplitN(address, "/", 4)[3]), append(allowed, dropinCanonical(t, address))
	}
	dropinExpect(t, proxy, paths[0], "200 MISS")
	for _, path := range paths {
		fetched, _, _ := strings.Cut(rig.PNGLabel(dropinExpect(t, proxy, path, "200 HIT").Body), " ")
		if !slices.Contains(allowed, dropinCanonical(t, origin.URL+fetched)) {
			t.Errorf("%s was fetched as %s, want one of %v", path, fetched, allowed)
		}
	}
}
