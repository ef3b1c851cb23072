package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

const (
	adminTimeout   = 2 * time.Minute
	maxAdminAnswer = 16 << 20
)

var errNoAnswer = errors.New("no answer from the admin listener")

// adminClient calls a running proxy's API.
type adminClient struct{ address string }

func addAdminFlag(cmd *cobra.Command) *adminClient {
	c := &adminClient{}
	cmd.Flags().StringVar(&c.address, "admin", "http://127.0.0.1:8091", "the `URL` of the proxy's admin listener")
	return c
}

func (c *adminClient) base() (*url.URL, error) {
	address := c.address
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, usagef("--admin must be a URL such as http://127.0.0.1:8091")
	}
	return base, nil
}

// call sends body, if there is one, and decodes the answer. Input that the proxy refuses is a usageError.
func (c *adminClient) call(ctx context.Context, method, path string, body, answer any) error {
	response, err := c.send(ctx, method, path, body, adminTimeout)
	if err != nil {
		return err
	}
	return c.readAnswer(response, answer)
}

// stream is call for a POST whose answer has a given media type and may take any time. Close what it returns.
func (c *adminClient) stream(ctx context.Context, path string, body any, mediaType string) (io.ReadCloser, error) {
	response, err := c.send(ctx, http.MethodPost, path, body, 0)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != mediaType {
		return nil, c.readAnswer(response, nil)
	}
	return response.Body, nil
}

func (c *adminClient) send(ctx context.Context, method, path string, body any, timeout time.Duration) (*http.Response, error) {
	base, err := c.base()
	if err != nil {
		return nil, err
	}
	var encoded []byte
	if body != nil {
		if encoded, err = json.Marshal(body); err != nil {
			return nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, base.JoinPath(path).String(), bytes.NewReader(encoded))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if token := strings.TrimSpace(os.Getenv("FORETILE_ADMIN_TOKEN")); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	// Following a redirect would turn a POST into a GET.
	client := http.Client{Timeout: timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return nil, noAnswer(base, err)
	}
	return response, nil
}

func noAnswer(base *url.URL, cause error) error {
	if failed, ok := errors.AsType[*url.Error](cause); ok {
		cause = failed.Err
	}
	return fmt.Errorf("%w at %s: %w; is foretile running there? --admin names another", errNoAnswer, base.Redacted(), cause)
}

// readAnswer closes a response. It always fails if answer is nil.
func (c *adminClient) readAnswer(response *http.Response, answer any) error {
	defer response.Body.Close()
	base, _ := c.base() // send has checked it
	encoded, err := io.ReadAll(io.LimitReader(response.Body, maxAdminAnswer))
	if err != nil {
		return noAnswer(base, err)
	}
	var refusal struct{ Error string }
	switch status := response.StatusCode; {
	case status/100 == 2 && json.Unmarshal(encoded, answer) == nil:
		return nil
	case json.Unmarshal(encoded, &refusal) != nil || refusal.Error == "":
		return fmt.Errorf("%s answered %s, and not as foretile's admin listener does; check --admin", base.Redacted(), response.Status)
	case status == http.StatusUnauthorized:
		return errors.New("the admin token is missing or wrong; set FORETILE_ADMIN_TOKEN to the proxy's admin.token")
	case status == http.StatusBadRequest, status == http.StatusNotFound, status == http.StatusRequestEntityTooLarge:
		return usageError{errors.New(refusal.Error)}
	}
	return errors.New(refusal.Error)
}
