package fetch

import (
	"bytes"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/query"
)

// Choice says how much of a source's URL a client chose, and so whether an error can be the client's mistake.
type Choice uint8

const (
	// Configured is the operator's own URL, or a layer as the origin lists it first.
	Configured Choice = iota
	// Listed is a client's choice among what the origin lists.
	Listed
	// Unlisted has a style, size, format or parameter that the origin does not list.
	Unlisted
)

// Explanation is the origin's own answer to a client's mistake.
type Explanation struct {
	Status      int
	ContentType string
	Body        []byte
}

var (
	exceptionReport = regexp.MustCompile(`<(\w+:)?(Service)?ExceptionReport[\s>]`)
	// These are the codes by which WMS and WMTS blame the request.
	requestsFault = regexp.MustCompile(`(?i:code)\s*=\s*["'](StyleNotDefined|LayerNotDefined|InvalidFormat|Invalid[SC]RS|` +
		`(?:Invalid|Missing)(?:Dimension|Parameter)Value)["']`)
)

// ChosenBy says that a client had a part in the source's URL. If scrub is not nil, the client is
// given the origin's answer to a mistake, less the secrets that scrub knows and takes out.
func (g *Getter) ChosenBy(choice Choice, scrub func([]byte) []byte) {
	g.choice, g.scrub = choice, scrub
}

// noteMistake marks a failure that the client's choice explains. The status alone cannot tell: MapProxy answers 500
// to a mistake, a WMS 200, and GeoWebCache 400 to its own failures too. So the choice must never have given a tile.
func (g *Getter) noteMistake(failure *Error, response *http.Response, body []byte, address string) {
	status := response.StatusCode
	isBadRequest := status == http.StatusBadRequest || status == http.StatusUnprocessableEntity
	isException := (status == http.StatusOK || status == http.StatusInternalServerError) && exceptionReport.Match(body)
	if g.choice == Configured || g.gaveTile.Load() || !isBadRequest && !isException {
		return
	}
	code := requestsFault.FindSubmatch(body)
	if code == nil && g.choice != Unlisted {
		return
	}
	failure.Mistake, failure.Certain = true, code != nil || failure.Personal
	failure.Message += ", and has given no tile for these parameters"
	if code != nil {
		failure.Message = "the origin rejects this request's parameters: " + string(code[1])
	}
	failure.Explanation = g.explanation(response, body, address)
}

// explanation returns an error's answer as a client may see it, or nil if it may hold a secret.
func (g *Getter) explanation(response *http.Response, body []byte, address string) *Explanation {
	if g.scrub == nil {
		return nil
	}
	body = g.scrub(body)
	if slices.ContainsFunc(g.secrets(address), func(secret string) bool { return bytes.Contains(body, []byte(secret)) }) {
		return nil
	}
	return &Explanation{response.StatusCode, response.Header.Get("Content-Type"), body}
}

// secrets returns what a fetch has sent that its client may not know.
func (g *Getter) secrets(address string) (secrets []string) {
	for name, value := range g.settings.Headers {
		if words := strings.Fields(value); len(words) > 0 && name != "User-Agent" && name != "Referer" {
			secrets = append(secrets, words[len(words)-1]) // without a scheme, such as Bearer
		}
	}
	if sent, err := url.Parse(address); err == nil {
		password, _ := sent.User.Password()
		secrets = append(secrets, password)
		for p := range query.All(sent.RawQuery) {
			if _, written := p.Raw(); p.MayBeSecret() {
				secrets = append(secrets, p.Value, written)
			}
		}
	}
	return slices.DeleteFunc(secrets, func(secret string) bool { return secret == "" })
}
