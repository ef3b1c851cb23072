package pipeline

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
)

func TestAGuardedAndLimitedHitDoesNotAllocate(t *testing.T) {
	if rig.Race() {
		return // the race detector empties pools at random
	}
	keys, signer := rig.StartOrigin(t), rig.ECSigner(t, "1")
	keys.SetFault(rig.PublishKeys(signer))
	p := openPipeline(t, fmt.Sprintf(`
prefetch: {model: none}
limits: {per_client: {requests: 1000000, misses: 1000}}
layers: {a: {url: %q, auth: {keys: {app: sesame}, referers: [other.example, "*.example"], jwt: {jwks_url: %q}}}}`, rig.StartOrigin(t).Template(), keys.URL))
	token := signer.Token(rig.Claims{"sub": "ada", "layers": []string{"b", "a"}})
	for _, c := range []struct{ query, bearer string }{{"?key=" + token, ""}, {"", token}, {"?key=sesame", ""}} {
		request, answer := browserRequest("/a/1/0/0.png"+c.query), &fastpath.Answer{}
		request.Fields = append(request.Fields, fastpath.Field{Name: "Authorization", Value: "Bearer " + c.bearer})
		p.get(request.Target, "Authorization", "Bearer "+c.bearer)
		allocations := testing.AllocsPerRun(200, func() { // without SameFields, so the headers are read each time
			if answer.Header = answer.Header[:0]; !p.Respond(request, answer) || answer.Status != http.StatusOK {
				t.Fatalf("%+v is not a hit", c)
			}
		})
		if allocations != 0 {
			t.Errorf("%+v allocates %v times", c, allocations)
		}
	}
}

func TestARequestThatHasWaitedIsNotRefusedForThat(t *testing.T) {
	p := openPipeline(t, strings.ReplaceAll(testConfig, "ORIGIN", startOrigin(t).URL)+"limits: {per_client: {requests: 0.001, burst: 2000s}}")
	from := &sender{settings: p.settings.Load()}
	first, waited := &exchange{sender: from, arrived: time.Now()}, &exchange{sender: from, arrived: time.Now().Add(-time.Hour), mayWait: true}
	if !first.takeRequest() || !waited.takeRequest() {
		t.Errorf("the second of two requests has to wait %d s", waited.retrySeconds)
	}
	if waited.take(waited.client, from.settings.limits.requests) {
		t.Error("a third request is allowed")
	}
}
