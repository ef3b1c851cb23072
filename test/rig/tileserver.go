package rig

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// TileServer is a stand-in for TileServer GL light 4.4, with the vector source "world" and the style "plain",
// which draws fills, icons and labels. StartRealTileServer serves the same map from the real program.
type TileServer struct {
	*Origin
	routes        *http.ServeMux
	spriteEdition atomic.Int64
}

// StartTileServer runs the stand-in until the test ends, or until Stop.
func StartTileServer(t testing.TB) *TileServer {
	s := &TileServer{Origin: StartOrigin(t), routes: http.NewServeMux()}
	tileJSON := fmt.Sprintf(`{"tiles":["%s/data/world/{z}/{x}/{y}.pbf"],"name":"world","format":"pbf","id":"world","minzoom":0,"maxzoom":%d,`+
		`"vector_layers":[{"id":"islands","fields":{"name":"String"}}],"tilejson":"2.0.0"}`, s.URL, worldMaxZoom)
	for path, text := range map[string]string{
		"/index.json":              "[" + tileJSON + "]",
		"/data/world.json":         tileJSON,
		"/styles.json":             `[{"version":8,"name":"plain","id":"plain","url":"` + s.URL + `/styles/plain/style.json"}]`,
		"/styles/plain/style.json": fmt.Sprintf(plainStyle, s.URL+"/styles/plain/sprite", s.URL+"/fonts/{fontstack}/{range}.pbf", s.URL+"/data/world.json"),
		"/fonts.json":              `["` + strings.Join(plainFonts, `","`) + `"]`,
	} {
		s.routes.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) { sendTagged(w, r, jsonType, []byte(text)) })
	}
	s.routes.HandleFunc("/styles/plain/sprite.json", s.serveSprite)
	s.routes.HandleFunc("/styles/plain/sprite.png", s.serveSprite)
	s.routes.HandleFunc("/fonts/{stack}/{range}", serveGlyphs)
	s.routes.HandleFunc("/data/world/", serveIslandTile)
	s.SetFault(nil)
	return s
}

// SetFault is the Origin's, with the stand-in as the healthy answer.
func (s *TileServer) SetFault(fault Fault) {
	healthy := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		s.routes.ServeHTTP(w, r)
	}
	s.Origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		if fault == nil {
			healthy(w, r)
		} else {
			fault(w, r, healthy)
		}
	})
}

// NextSprite replaces the sprite with the next edition of Sprite, which starts at 0.
func (s *TileServer) NextSprite() { s.spriteEdition.Add(1) }

// Stop closes the server's port.
func (s *TileServer) Stop() {
	s.Disconnect()
	s.server.Close()
}

const jsonType = "application/json; charset=utf-8"

// sendTagged answers as Express does: with an ETag of the content, and no Cache-Control.
func sendTagged(w http.ResponseWriter, r *http.Request, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Etag", fmt.Sprintf(`W/"%x"`, sha256.Sum224(body)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

func (s *TileServer) serveSprite(w http.ResponseWriter, r *http.Request) {
	index, picture := Sprite(int(s.spriteEdition.Load()))
	if strings.HasSuffix(r.URL.Path, ".png") {
		sendTagged(w, r, "image/png", picture)
	} else {
		sendTagged(w, r, jsonType, index)
	}
}

func serveGlyphs(w http.ResponseWriter, r *http.Request) {
	var first, last int
	stack := r.PathValue("stack")
	switch _, err := fmt.Sscanf(r.PathValue("range"), "%d-%d.pbf", &first, &last); {
	case err != nil:
		http.NotFound(w, r)
	case slices.ContainsFunc(strings.Split(stack, ","), func(font string) bool { return !slices.Contains(plainFonts, font) }):
		http.Error(w, "Font not allowed: "+stack, http.StatusBadRequest)
	default:
		sendTagged(w, r, "application/x-protobuf", Glyphs(stack, first))
	}
}

// serveIslandTile gzips whether or not the client accepts that.
func serveIslandTile(w http.ResponseWriter, r *http.Request) {
	var z, x, y int
	if _, err := fmt.Sscanf(r.URL.Path, "/data/world/%d/%d/%d.pbf", &z, &x, &y); err != nil || z < 0 || z > worldMaxZoom || max(x, y) >= 1<<z {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.WriteHeader(http.StatusNotFound)
		fmt.Fprint(w, "Out of bounds")
		return
	}
	w.Header().Set("Content-Encoding", "gzip")
	sendTagged(w, r, "application/x-protobuf", Gzip(islandTile(z, x, y)))
}

// Gzip compresses a body.
func Gzip(plain []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(plain) // into memory
	_ = w.Close()
	return packed.Bytes()
}
