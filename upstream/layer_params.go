package upstream

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// ParamError says that a client's parameter cannot be obeyed, and that to leave it out would give another map.
type ParamError struct {
	// Name is as the client wrote it, cut to 64 letters.
	Name string

	reason string
}

func newParamError(p query.Param, reason string) *ParamError {
	return &ParamError{fmt.Sprintf("%.64s", p.Name), reason}
}

func (e *ParamError) Error() string { return fmt.Sprintf("the parameter %q %s", e.Name, e.reason) }

// checkParams finds the first of a client's parameters that a fetch would contradict, or would
// leave out although wanted says that it counts. sent is the query of the fetch.
func checkParams(asked, sent query.Query, wanted func(query.Param) bool) *ParamError {
	for _, p := range asked {
		isSent := slices.ContainsFunc(sent, func(s query.Param) bool { return s.Key == p.Key && s.Value == p.Value && !p.Broken })
		if sent.IsList(p.Key) { // a part of it, or another order, is another map
			isSent = slices.Equal(asked.Values(p.Key), sent.Values(p.Key))
		}
		// To an OGC service these say how to ask, and not for which map.
		isProtocol := p.Is("service", "request", "version") && (sent.Has("request") || !sent.Has(p.Key))
		switch {
		case isSent, isProtocol, p.Value == "", p.IsPlainlyCredential():
		case sent.Has(p.Key):
			return newParamError(p, "already has another value, in this request or in the layer's URL at the origin")
		case wanted(p):
			return newParamError(p, "cannot be passed to the origin on this route")
		}
	}
	return nil
}

// forwardedParams picks the allowed parameters from a raw query, in a spelling that
// is the same for every client and cannot add a parameter of its own.
func forwardedParams(rawQuery string, allowed []string) string {
	if rawQuery == "" {
		return ""
	}
	var kept []string
	for _, name := range slices.Sorted(slices.Values(allowed)) {
		for p := range query.All(rawQuery) {
			if given, value := p.Raw(); strings.EqualFold(percent.Decode(given), name) {
				kept = append(kept, url.QueryEscape(name)+"="+normalizeValue(value))
			}
		}
	}
	return strings.Join(kept, "&")
}

// normalizeValue leaves + alone, since some origins read it as a space and others do not.
func normalizeValue(value string) string {
	parts := strings.Split(value, "+")
	for i, part := range parts {
		parts[i] = strings.ReplaceAll(url.QueryEscape(percent.Decode(part)), "+", "%20")
	}
	return strings.Join(parts, "+")
}

// withParams adds parameters to a URL, in place of any of the same name.
func withParams(address, params string) string {
	if params == "" {
		return address
	}
	location, rawQuery, _ := strings.Cut(address, "?")
	given := query.Parse(params)
	own := query.Parse(rawQuery).Filter(func(p query.Param) bool { return !given.Has(p.Name) })
	return location + "?" + append(own, given...).Raw()
}
