package fetch

import (
	"context"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"foretile/internal/query"
)

const maxRedirects = 5

// send follows redirects by hand: net/http's client would pass custom headers to
// any host, and the previous URL, query and all, as the Referer.
func (g *Getter) send(ctx context.Context, target string, conditions http.Header) (_ *http.Response, redirected bool, _ *Error) {
	first, err := url.Parse(target)
	if err != nil || first.Host == "" {
		return nil, false, &Error{Reason: Unreachable, Message: "the origin's tile URL is malformed"}
	}
	next, chosenByAccept := first, false
	for hop := range maxRedirects + 1 {
		sameServer := SameServer(first, next)
		response, err := g.client.transport.RoundTrip(g.newRequest(ctx, first, next, sameServer, conditions))
		if err != nil {
			failure := Describe(err)
			if !sameServer { // perhaps a sign-on server that only clients can reach
				failure.Reason, failure.Personal = BadRedirect, true
			}
			return nil, hop > 0, failure
		}
		location := response.Header.Get("Location")
		if response.StatusCode/100 != 3 || response.StatusCode == http.StatusNotModified || location == "" {
			if chosenByAccept {
				response.Header.Add("Vary", "Accept")
			}
			return response, hop > 0, nil
		}
		chosenByAccept = chosenByAccept || variesByAccept(response.Header)
		_, _ = io.CopyN(io.Discard, response.Body, maxErrorBody) // so that the connection can be used again
		response.Body.Close()
		if next, err = next.Parse(location); err != nil || next.Scheme != "http" && next.Scheme != "https" {
			return nil, true, &Error{Reason: BadRedirect, Status: response.StatusCode, Message: "the origin redirects to something that is not an HTTP URL"}
		}
	}
	return nil, true, &Error{Reason: BadRedirect, Status: http.StatusFound, Message: "the origin redirects in a loop"}
}

func (g *Getter) newRequest(ctx context.Context, first, target *url.URL, sameServer bool, conditions http.Header) *http.Request {
	request := &http.Request{Method: http.MethodGet, URL: target, Header: g.header}
	if !sameServer {
		request.Header = g.client.Header(nil)
		g.setAccept(request.Header)
		if conditions.Get("Range") != "" { // without which the other host would send a whole archive
			maps.Copy(request.Header, conditions)
		}
		target.RawQuery = withoutSecrets(target.RawQuery, first.RawQuery, g.settings.SecretParams...)
		return request.WithContext(ctx)
	}
	request.Host = g.header.Get("Host")
	if conditions != nil || first.User != nil || g.accept != "" {
		request.Header = maps.Clone(g.header)
		g.setAccept(request.Header)
		maps.Copy(request.Header, conditions)
	}
	if first.User != nil && request.Header.Get("Authorization") == "" {
		password, _ := first.User.Password()
		request.SetBasicAuth(first.User.Username(), password)
	}
	return request.WithContext(ctx)
}

// SameServer reports whether a redirect stays at the same server. It also accepts the usual move from http to https on default ports.
func SameServer(first, next *url.URL) bool {
	if !strings.EqualFold(first.Hostname(), next.Hostname()) {
		return false
	}
	return first.Scheme == next.Scheme && portOf(first) == portOf(next) ||
		portOf(first) == "80" && next.Scheme == "https" && portOf(next) == "443"
}

func portOf(u *url.URL) string {
	switch {
	case u.Port() != "":
		return u.Port()
	case u.Scheme == "https":
		return "443"
	}
	return "80"
}

// withoutSecrets drops from a redirect's query every pair that repeats one of our secrets: those that are named, and any that look like one.
func withoutSecrets(rawQuery, ourQuery string, named ...string) string {
	secrets := query.Parse(ourQuery).Filter(func(p query.Param) bool { return p.Value != "" && (p.MayBeSecret() || p.Is(named...)) })
	theirs := query.Parse(rawQuery)
	kept := theirs.Filter(func(p query.Param) bool {
		value := unescapeFully(p.Value)
		return !slices.ContainsFunc(secrets, func(ours query.Param) bool {
			secret := unescapeFully(ours.Value)
			return value == secret || strings.Contains(value, "="+secret) // the second form is a "return to" URL
		})
	})
	if len(kept) == len(theirs) {
		return rawQuery // byte for byte, since it may be signed
	}
	return kept.Raw()
}

func unescapeFully(text string) string {
	for {
		plain, err := url.QueryUnescape(text)
		if err != nil || plain == text {
			return text
		}
		text = plain
	}
}
