package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"foretile/test/rig"
)

// upgradeScene is the servers that a config names.
type upgradeScene struct {
	t       *testing.T
	expand  func(string) string
	servers map[string]upgradeServer
	seen    map[string]int // how many requests of each server received has returned
}

type upgradeServer interface{ Requests() []rig.Request }

func newUpgradeScene(t *testing.T, config string) *upgradeScene {
	other, silent := rig.StartOrigin(t), rig.StartOrigin(t)
	tiles, geo, auth := upgradeOrigin(t, other.URL), rig.StartGeoServer(t), upgradeAuthService(t)
	silent.SetFault(rig.Hang)
	s := &upgradeScene{t: t, seen: map[string]int{}, servers: map[string]upgradeServer{"TILES": tiles, "OTHER": other, "GEO": geo, "AUTH": auth}}
	words := []string{"$TILES", tiles.URL, "$OTHER", other.URL, "$GEO", geo.URL, "$AUTH", auth.URL, "$SILENT", silent.URL, "$DOWN", "http://" + rig.FreeAddress(t)}
	if strings.Contains(config, "$MAPPROXY") {
		mapProxy := rig.StartMapProxy(t)
		s.servers["MAPPROXY"], words = mapProxy, append(words, "$MAPPROXY", mapProxy.URL)
	}
	s.expand = strings.NewReplacer(append(words, upgradeWords...)...).Replace
	return s
}

// received returns what the servers have been sent since the last call, a line for each request.
func (s *upgradeScene) received() (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(s.servers)) {
		requests := s.servers[name].Requests()
		for _, r := range requests[s.seen[name]:] {
			lines = append(lines, fmt.Sprintf("%s got %s %s %q", name, r.Method, r.URL, upgradeHeaders(r.Header)))
		}
		s.seen[name] = len(requests)
	}
	return lines
}

// stopOrigins leaves only the auth service working.
func (s *upgradeScene) stopOrigins() {
	for name, server := range s.servers {
		switch server := server.(type) {
		case *rig.MapProxy:
			server.Stop()
		case interface{ SetFault(rig.Fault) }:
			if name != "AUTH" {
				server.SetFault(rig.HangUp)
			}
		}
	}
}

// upgradeVector returns a vector tile with one empty layer, named for the tile.
func upgradeVector(name string) []byte {
	name = name[max(0, len(name)-100):] // so that each length takes one byte
	return append([]byte{0x1a, byte(len(name) + 4), 0x78, 2, 0x0a, byte(len(name))}, name...)
}

// upgradeTile answers in the format that the path's suffix names. The parameter "do" asks for something else.
func upgradeTile(w http.ResponseWriter, r *http.Request, png http.HandlerFunc) {
	action, argument, _ := strings.Cut(r.URL.Query().Get("do"), ":")
	switch action {
	case "status":
		status, _ := strconv.Atoi(argument)
		w.WriteHeader(status)
	case "header":
		name, value, _ := strings.Cut(argument, ":")
		w.Header().Set(name, value)
		png(w, r)
	case "revalidate":
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("Etag", `"v1"`)
		if r.Header.Get("If-None-Match") == `"v1"` {
			w.WriteHeader(http.StatusNotModified)
		} else {
			png(w, r)
		}
	case "redirect":
		http.Redirect(w, r, argument, http.StatusFound)
	case "loop":
		http.Redirect(w, r, r.RequestURI, http.StatusFound)
	case "type":
		w.Header().Set("Content-Type", argument)
		_, _ = io.WriteString(w, "<html>Sign in</html>")
	case "exception":
		rig.XMLError(w, r, png)
	case "cut":
		rig.CutShort(w, r, png)
	case "garble": // after a silent hang-up, Go would try again or not, as the connection was old or new
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, "nonsense\r\n\r\n")
			conn.Close()
		}
	default:
		upgradeDraw(w, r, png)
	}
}

func upgradeDraw(w http.ResponseWriter, r *http.Request, png http.HandlerFunc) {
	suffix := path.Ext(r.URL.Path)
	if strings.HasPrefix(r.URL.Path, "/v1/bare/") { // its TileJSON has vector_layers
		suffix = ".pbf"
	}
	switch suffix {
	case ".pbf", ".mvt":
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = packer.Write(upgradeVector(r.URL.Path))
		_ = packer.Close()
		w.Header().Set("Content-Type", "application/x-protobuf")
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(packed.Bytes())
	case ".json", ".geojson":
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"type":"FeatureCollection","features":[],"name":%q}`, r.URL.Path)
	case ".svg":
		w.Header().Set("Content-Type", "image/svg+xml")
		fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg"><title>%s</title></svg>`, r.URL.Path)
	default:
		png(w, r)
	}
}

// upgradeTilePath leaves out the places where discovery looks for documents.
var upgradeTilePath = regexp.MustCompile(`^/[^0-9].*/.+/(tile|ows|layer|[^/]*[0-9][^/]*|\.jpeg)$`)

// upgradeSuffixes are those of the layers in the catalog of upgradeOrigin. Each layer is named for its suffix.
var upgradeSuffixes = []string{"png", "png8", "png32", "jpg", "jpeg", "webp", "pbf", "mvt", "json", "geojson", "svg", "terrain"}

// upgradeOrigin serves tiles at any path, and describes some of them as Martin does: /catalog
// lists layers, and /NAME is the TileJSON of each. Most have their tiles under /v1/NAME, clear of the proxy's own routes.
// Only the server at elsewhere has the tiles of /far.json.
func upgradeOrigin(t *testing.T, elsewhere string) *rig.Origin {
	origin := rig.StartOrigin(t)
	layers := map[string]string{
		"bare":   `"tiles":["SELF/{z}/{x}/{y}"],"vector_layers":[{"id":"roads"}],"attribution":"© Us","name":"Bare"`,
		"big":    `"tiles":["SELF/{z}/{x}/{y}.png"],"tileSize":512`,
		"south":  `"tiles":["SELF/{z}/{x}/{y}{ratio}.png"],"scheme":"tms","minzoom":2,"maxzoom":9,"bounds":[-10,35,30,60]`,
		"signed": `"tiles":["SELF/{z}/{x}/{y}.png?map=a&session=s1&appid=a1&postcode=10115&key=k1&v=2"]`,
		"query":  `"tiles":["SELF/tile?z={z}&x={x}&y={y}"],"format":"png"`,
		"index":  `"tiles":["SELF/{z}/{x}/{y}.png"],"name":"a/b"`,
		"martin": `"tiles":["/martin/{z}/{x}/{y}"]`,
	}
	for _, suffix := range upgradeSuffixes {
		layers[suffix] = `"tiles":["SELF/{z}/{x}/{y}.` + suffix + `"]`
	}
	var names []string
	for name := range layers {
		names = append(names, strconv.Quote(name)+":{}")
	}
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, png http.HandlerFunc) {
		switch members, described := layers[strings.TrimSuffix(r.URL.Path[1:], ".json")]; {
		case r.URL.Path == "/catalog":
			fmt.Fprintf(w, `{"tiles":{%s}}`, strings.Join(names, ","))
		case r.URL.Path == "/style.json":
			fmt.Fprintf(w, `{"version":8,"layers":[],"sources":{"a":{"url":"%s/pbf"}}}`, origin.URL)
		case r.URL.Path == "/far.json":
			fmt.Fprintf(w, `{"tilejson":"3.0.0","tiles":["%s/{z}/{x}/{y}.png?v=1"]}`, elsewhere)
		case described:
			fmt.Fprintf(w, `{"tilejson":"3.0.0",%s}`, strings.ReplaceAll(members, "SELF", origin.URL+"/v1"+strings.TrimSuffix(r.URL.EscapedPath(), ".json")))
		case upgradeTilePath.MatchString(r.URL.Path):
			upgradeTile(w, r, png)
		default:
			http.NotFound(w, r)
		}
	})
	return origin
}

// upgradeAuthService allows the credential "good", wherever it is given.
func upgradeAuthService(t *testing.T) *rig.Origin {
	service := rig.StartOrigin(t)
	service.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		switch given := r.URL.Query().Get("key") + r.Header.Get("Authorization") + r.Header.Get("Cookie"); {
		case given == "":
			w.WriteHeader(http.StatusUnauthorized)
		case given == "crash":
			w.WriteHeader(http.StatusInternalServerError)
		case !strings.HasSuffix(given, "good"):
			w.WriteHeader(http.StatusForbidden)
		}
	})
	return service
}
