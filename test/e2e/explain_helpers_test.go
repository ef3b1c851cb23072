package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/internal/explain"
	"foretile/test/rig"
)

// explainCase is a request, with headers as name, value, name, value.
type explainCase struct {
	method, url string
	headers     []string
}

func explainGet(url string, headers ...string) explainCase {
	return explainCase{http.MethodGet, url, headers}
}

// explainAsk asks the admin API.
func explainAsk(t *testing.T, p *rig.Proxy, c explainCase) (answer explain.Answer) {
	t.Helper()
	request := explain.Request{URL: c.url, Method: c.method}
	for i := 0; i < len(c.headers); i += 2 {
		request.Headers = append(request.Headers, c.headers[i]+": "+c.headers[i+1])
	}
	body, _ := json.Marshal(request)
	got := dropinSend(t, http.MethodPost, p.Admin+"/api/explain", string(body), "Content-Type", "application/json", "Authorization", "Bearer "+p.Token)
	if err := json.Unmarshal(got.Body, &answer); err != nil || got.Status != http.StatusOK {
		t.Fatalf("explaining %s: %d %s", c.url, got.Status, got.Body)
	}
	return answer
}

// explainVerdict puts an explanation in a few words, such as "tile HIT", "bypass method" or "refused 404".
func explainVerdict(a explain.Answer) string {
	switch a.Kind {
	case explain.Refused:
		return fmt.Sprint("refused ", a.Status)
	case explain.Bypass:
		return "bypass " + a.Reason
	}
	return strings.TrimSpace(string(a.Kind) + " " + a.Cache)
}

// explainAgrees checks a request's explanation against want, and then against the real answer.
func explainAgrees(t *testing.T, p *rig.Proxy, c explainCase, want string) explain.Answer {
	t.Helper()
	said := explainAsk(t, p, c)
	if got := explainVerdict(said); got != want {
		t.Errorf("%s %s %q: explained as %q, want %q", c.method, c.url, c.headers, got, want)
	}
	answer := dropinSend(t, c.method, p.URL+c.url, "", c.headers...)
	status := answer.Header.Get("Cache-Status")
	agrees := answer.Cache() == said.Cache && (said.Kind != explain.Refused || answer.Status == said.Status)
	switch {
	case said.Kind == explain.Bypass:
		agrees = agrees && status == "foretile; fwd=bypass; detail="+said.Reason && said.Cause != "" && said.Advice != ""
	case said.Kind == explain.Tile && said.Cache == "HIT":
		agrees = agrees && len(said.Tiers) > 0 && strings.HasSuffix(status, "detail="+said.Tiers[0])
	}
	if !agrees {
		t.Errorf("%s %s %q: explained as %+v, but answered with %d %s, %s", c.method, c.url, c.headers, said, answer.Status, answer.Cache(), status)
	}
	return said
}
