package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"foretile/proxy/internal/auth"
)

// contentPolicy lets the dashboard load its own files and nothing else.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

func securityHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// guard is what stands before every route that holds data or changes anything.
func (s *server) guard(next http.Handler) http.Handler {
	return refuseOtherSites(s.authorize(requireJSON(next)))
}

// refuseOtherSites stops requests that a browser makes for another site's page.
// Unlike http.CrossOriginProtection it covers GET too, which can fetch tiles.
func refuseOtherSites(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fromOtherSite(r) {
			writeError(w, http.StatusForbidden, "the admin API does not answer pages of other sites")
			return
		}
		next.ServeHTTP(w, r)
	})
}

func fromOtherSite(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none":
		return false // holds even behind a reverse proxy that rewrites Host
	case "": // not a browser, or plain HTTP away from localhost
	default:
		return true
	}
	origin := r.Header.Get("Origin")
	if origin == "" {
		return false
	}
	page, err := url.Parse(origin)
	return err != nil || page.Host == "" || !strings.EqualFold(page.Host, r.Host)
}

// authorize checks the token or, where there is none, that the request is local.
func (s *server) authorize(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token := s.Config().Admin.Token
		switch {
		case token != "" && !presents(r, token):
			w.Header().Set("WWW-Authenticate", `Bearer realm="foretile"`)
			writeError(w, http.StatusUnauthorized, "the admin token is missing or wrong; send it as Authorization: Bearer TOKEN")
		case token == "" && !arrivedOnLoopback(r):
			// A reload can drop the token while a public listener stays open.
			writeError(w, http.StatusForbidden, "the admin listener is not on loopback, so it needs admin.token")
		case token == "" && !namesLoopback(r.Host):
			// Any other name may be a hostile site's, pointed here by DNS rebinding.
			writeError(w, http.StatusForbidden, "with no admin.token, the Host header must be localhost or a loopback address")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// presents compares hashes, so that timing reveals not even the token's length.
func presents(r *http.Request, token string) bool {
	given, isBearer := auth.Bearer(r.Header.Get("Authorization"))
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(strings.TrimSpace(token)))
	return isBearer && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func arrivedOnLoopback(r *http.Request) bool {
	local, isTCP := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return !isTCP || local.IP.IsLoopback()
}

func namesLoopback(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if address, err := netip.ParseAddr(host); err == nil {
		return address.IsLoopback()
	}
	return strings.HasSuffix("."+strings.TrimSuffix(host, "."), ".localhost")
}

// requireJSON refuses the bodies that an HTML form can send to any site.
func requireJSON(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		declared := r.Header.Get("Content-Type")
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		bodiless := declared == "" && r.ContentLength == 0
		if mediaType, _, _ := mime.ParseMediaType(declared); !reads && !bodiless && mediaType != "application/json" {
			writeError(w, http.StatusUnsupportedMediaType, "send the body with Content-Type: application/json")
			return
		}
		next.ServeHTTP(w, r)
	})
}
