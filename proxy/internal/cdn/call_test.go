package cdn

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"foretile/config"
	"foretile/tile"
)

func TestTagsAreWrittenAsEachPlaceNeeds(t *testing.T) {
	form := map[string]string{"Content-Type": "application/x-www-form-urlencoded"}
	for _, c := range []struct {
		header string
		purge  config.CDNPurge
		want   string
	}{
		{"xkey", config.CDNPurge{Method: "PURGE", Headers: map[string]string{"Xkey-Purge": "{tags}", "Host": "maps"}}, "PURGE maps/ a b.z2||"},
		{"xkey", config.CDNPurge{URL: "p/{tags}?t={tags}&k=1"}, "POST cdn/p/a%20b.z2?t=a%20b.z2&k=1 ||"},
		{"Cache-Tag", config.CDNPurge{URL: "?t={tags}"}, "POST cdn/?t=a%2Cb.z2 ||"},
		{"Cache-Tag", config.CDNPurge{Body: "{tags}"}, "POST cdn/ ||a,b.z2"},
		{"xkey", config.CDNPurge{Body: "t={tags}", Headers: form}, "POST cdn/ |application/x-www-form-urlencoded|t=a%20b.z2"},
		{"Cache-Tag", config.CDNPurge{Body: `{"tags": [ "{tags}" ]}`}, `POST cdn/ |application/json|{"tags": ["a","b.z2" ]}`},
		{"Cache-Tag", config.CDNPurge{Body: `{"tags": ["all", {tags}]}`}, `POST cdn/ |application/json|{"tags": ["all", "a","b.z2"]}`},
		{"Cache-Tag", config.CDNPurge{Body: `{"tags": ["all", "{tags}"]}`}, `POST cdn/ |application/json|{"tags": ["all","a","b.z2"]}`},
		{"Surrogate-Key", config.CDNPurge{Body: `{"surrogate_keys": {tags}}`}, `POST cdn/ |application/json|{"surrogate_keys":["a","b.z2"]}`},
		{"xkey", config.CDNPurge{Body: `{"keys": "{tags}", "why": "\": {tags}"}`}, `POST cdn/ |application/json|{"keys": "a b.z2", "why": "\": a b.z2"}`},
	} {
		c.purge.URL = "http://cdn/" + c.purge.URL
		r := must((&caller{CDNPurge: c.purge, dialect: dialects[c.header]}).request(t.Context(), []string{"a", "b.z2"}))
		got := fmt.Sprintf("%s %s%s %s|%s|%s", r.Method, r.Host, r.URL.RequestURI(), r.Header.Get("Xkey-Purge"), r.Header.Get("Content-Type"), must(io.ReadAll(r.Body)))
		if got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

// Whatever body the config takes for JSON must still be JSON with the tags in it.
func FuzzAJSONBodyStaysJSON(f *testing.F) {
	for _, seed := range []string{`{"a":["{tags}"]}`, `[{tags},{"b":{tags}}]`, `{"a":"x {tags}","{tags}":[1,"{tags}"]}`, `["\\",{tags}]`, `[1{tags}]`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		text := fmt.Sprintf("origin: http://gis\ncdn: {tag_header: xkey, purge: {url: 'http://cdn', body: %q}}", body)
		cfg, err := config.Parse("test", []byte(text), func(string) string { return "" })
		if err != nil || !cfg.CDN.Purge.HasJSONBody() {
			return
		}
		if filled := fillJSON(cfg.CDN.Purge.Body, []string{"x", "y"}, "x y"); !json.Valid([]byte(filled)) || strings.Contains(filled, placeholder) {
			t.Errorf("%s gives %s", body, filled)
		}
	})
}

func TestOnlyASuccessCounts(t *testing.T) {
	for _, c := range []struct {
		status, body, want string
	}{
		{"200 OK", "<html>Purged 3</html>", ""}, {"204 No Content", "", ""}, {"200 OK", `{"a": "108-1391560174-974124"}`, ""},
		{"200 OK", `{"errors": [], "messages": [], "success": true, "result": {"id": "x"}}`, ""},
		{"200 OK", `{"success": false, "errors": [{"code": 1134, "message": "SECRET"}]}`, "the CDN answered 200 with the error code 1134, and said that it had no success"},
		{"200 OK", `{"errors": "SECRET", "success": false}`, "the CDN answered 200, and said that it had no success"},
		{"404 Key not found", "", ""},
		{"404 Not Found", "", "the CDN answered 404: check cdn.purge"},
		{"502 Bad Gateway", `{"success": true}`, "the CDN answered 502"},
	} {
		response := &http.Response{Status: c.status, StatusCode: must(strconv.Atoi(c.status[:3]))}
		if got := refusal(response, []byte(c.body)); got != c.want {
			t.Errorf("%s %s: got %q, want %q", c.status, c.body, got, c.want)
		}
	}
}

func TestTheLargestCallFitsVarnish(t *testing.T) {
	const last, limit = 1<<deepestBand - 1, 8000
	longest := layerTag{prefixOf("topp:roads"), tag{block, tile.Coord{Z: deepestBand, X: last, Y: last}}}.String()
	for name, d := range dialects {
		c := &caller{CDNPurge: config.CDNPurge{URL: "http://cdn/?t={tags}", Headers: map[string]string{"Tags": "{tags}"}}, dialect: d}
		r := must(c.request(t.Context(), slices.Repeat([]string{longest}, d.tagsPerCall)))
		if size := max(len(r.URL.String()), len(r.Header.Get("Tags"))); size > limit {
			t.Errorf("%s: %d bytes", name, size)
		}
	}
}
