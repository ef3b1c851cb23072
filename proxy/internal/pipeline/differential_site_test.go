package pipeline

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"foretile/test/rig"
)

// The names of oddAnswers follow oddPath. At echoPath the site says what it received.
const (
	oddPath  = "/geoserver/odd/"
	echoPath = oddPath + "echo"
)

// oddAnswers pass through the proxy, and so use more of an http.ResponseWriter than its own answers do.
var oddAnswers = map[string]http.HandlerFunc{
	"echo": func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Header.Del("Via") // each proxy has its own
		fmt.Fprintf(w, "%s %s %v %d %s", r.Method, r.RequestURI, r.Header, r.ContentLength, body)
	},
	"empty":      func(http.ResponseWriter, *http.Request) {},
	"no-content": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) },
	"unchanged":  func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNotModified) },
	"no-type": func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = nil
		_, _ = io.WriteString(w, "<html>")
	},
	"hints": func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Link", "</style.css>; rel=preload")
		w.WriteHeader(http.StatusEarlyHints)
		_, _ = io.WriteString(w, "after hints")
	},
	"trailers": func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Trailer", "Announced")
		_, _ = io.WriteString(w, "before trailers")
		w.Header().Set("Announced", "1")
		w.Header().Set(http.TrailerPrefix+"Unannounced", "2")
	},
	"long": func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(rig.PNG("long", 100_000))
	},
	"long-head": func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Set-Cookie"] = []string{"a=" + strings.Repeat("~", 9000), "b=" + strings.Repeat("~", 9000)}
	},
	"broken": func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(rig.PNG("broken", 10_000))
		panic(http.ErrAbortHandler)
	},
}

// startSteadyOrigin is startOrigin with tiles of a size, and with a failure that causes no backing off, which depends on the clock.
func startSteadyOrigin(t testing.TB, tileBytes int) *rig.Origin {
	usual, steady := startOrigin(t), rig.StartOrigin(t)
	usual.SetSize(tileBytes)
	relay := httputil.NewSingleHostReverseProxy(must(url.Parse(usual.URL)))
	relay.Transport, relay.ErrorLog = rig.Client.Transport, log.New(io.Discard, "", 0)
	relay.ModifyResponse = func(response *http.Response) error {
		if response.StatusCode == http.StatusInternalServerError {
			response.StatusCode = http.StatusConflict
		}
		return nil
	}
	steady.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { relay.ServeHTTP(w, r) })
	return steady
}

// startOddSite returns a GeoServer that also has oddAnswers.
func startOddSite(t testing.TB) *rig.GeoServer {
	site := rig.StartGeoServer(t)
	site.SetFault(func(w http.ResponseWriter, r *http.Request, usual http.HandlerFunc) {
		if answer := oddAnswers[strings.TrimPrefix(r.URL.Path, oddPath)]; answer != nil {
			answer(w, r)
		} else {
			usual(w, r)
		}
	})
	return site
}
