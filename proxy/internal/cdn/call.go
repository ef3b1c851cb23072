package cdn

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/retryafter"
	"foretile/upstream"
)

const (
	placeholder = "{tags}"
	callTimeout = 10 * time.Second
	// maxAnswerBytes is how much of an answer is read.
	maxAnswerBytes = 256 << 10
	maxRetryAfter  = 10 * time.Minute
)

// A caller sends the request of cdn.purge.
type caller struct {
	config.CDNPurge
	dialect
	client    *http.Client
	userAgent string
}

// outcome is the result of one call. It holds no text from the request or the answer, since either may hold a token.
type outcome struct {
	cache.CDNCall
	began      time.Time
	retryAfter time.Duration
}

func (c *caller) call(ctx context.Context, tags []string) outcome {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	o := outcome{CDNCall: cache.CDNCall{Tags: len(tags)}, began: time.Now()}
	response, body, err := c.exchange(ctx, tags)
	if err != nil {
		o.Error = strings.ReplaceAll(upstream.Describe(err).Message, "the origin", "the CDN")
		return o
	}
	o.Status = response.StatusCode
	o.Error = refusal(response, body)
	o.retryAfter = retryafter.Of(response.Header, maxRetryAfter)
	return o
}

func (c *caller) exchange(ctx context.Context, tags []string) (*http.Response, []byte, error) {
	request, err := c.request(ctx, tags)
	if err != nil {
		return nil, nil, err
	}
	response, err := c.client.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	return response, body, err
}

// refusal says why an answer is no success, or returns "".
func refusal(response *http.Response, body []byte) string {
	status := response.StatusCode
	verdict := struct { // as Cloudflare gives it
		Success bool
		Errors  []struct{ Code int }
	}{Success: true}
	_ = json.Unmarshal(body, &verdict) // any other answer leaves it to the status
	text := fmt.Sprint("the CDN answered ", status)
	if len(verdict.Errors) > 0 && verdict.Errors[0].Code != 0 {
		text += fmt.Sprint(" with the error code ", verdict.Errors[0].Code)
	}
	switch {
	case status/100 == 2 && verdict.Success:
		return ""
	case strings.EqualFold(response.Status, "404 Key not found"): // the VCL in xkey's manual, if nothing had the tags
		return ""
	case status/100 == 2:
		return text + ", and said that it had no success"
	case status/100 == 3:
		return text + ", and a redirect is not followed: put the final address in cdn.purge.url"
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return text + ": check the token, and that this proxy's address may purge"
	case status == http.StatusTooManyRequests:
		return text + ": too many requests"
	case status/100 == 4:
		return text + ": check cdn.purge"
	}
	return text
}

func (c *caller) request(ctx context.Context, tags []string) (*http.Request, error) {
	joined := strings.Join(tags, c.separator)
	escaped := strings.ReplaceAll(url.QueryEscape(joined), "+", "%20") // which suits a path too
	body, contentType := strings.ReplaceAll(c.Body, placeholder, joined), c.Headers["Content-Type"]
	switch {
	case c.HasJSONBody():
		body, contentType = fillJSON(c.Body, tags, joined), cmp.Or(contentType, "application/json")
	case strings.HasPrefix(strings.ToLower(contentType), "application/x-www-form-urlencoded"):
		body = strings.ReplaceAll(c.Body, placeholder, escaped)
	}
	request, err := http.NewRequestWithContext(ctx, cmp.Or(c.Method, http.MethodPost), strings.ReplaceAll(c.URL, placeholder, escaped), strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", c.userAgent)
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	for name, value := range c.Headers {
		request.Header.Set(name, strings.ReplaceAll(value, placeholder, joined))
	}
	request.Host = cmp.Or(c.Headers["Host"], request.Host)
	return request, nil
}

// jsonPlaces matches, in this order: "{tags}" after [ or a comma (with the colon, if it is a member's name), a bare {tags}
// as a member's value, any other bare {tags}, and a whole string. The last keeps text in a string from matching the others.
var jsonPlaces = regexp.MustCompile(`[\[,]\s*"\{tags\}"(?:\s*:)?|:\s*\{tags\}|\{tags\}|"(?:[^"\\]|\\.)*"`)

// fillJSON makes an array of ["{tags}"], [{tags}] and a bare {tags}. In any other string the tags are joined.
func fillJSON(body string, tags []string, joined string) string {
	items := `"` + strings.Join(tags, `","`) + `"`
	return jsonPlaces.ReplaceAllStringFunc(body, func(found string) string {
		switch first := found[:1]; {
		case strings.HasSuffix(found, ":"): // a member's name
		case first == "[", first == ",":
			return first + items
		case first == ":":
			return ":[" + items + "]"
		case first == "{":
			return items
		}
		return strings.ReplaceAll(found, placeholder, joined)
	})
}
