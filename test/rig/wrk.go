package rig

import (
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// HitLoad asks a proxy for cached tiles, as fast as it answers.
type HitLoad struct {
	t           testing.TB
	wrk, script string
}

// NewHitLoad returns a load that asks for each path in turn. Each has the next of the Authorization headers, if there are any.
func NewHitLoad(t testing.TB, paths, authorizations []string) HitLoad {
	script := fmt.Sprintf(`local requests, authorizations, at = {}, {}, 0
function init()
  for value in (%q):gmatch("[^,]+") do authorizations[#authorizations + 1] = value end
  for path in (%q):gmatch("%%S+") do
    wrk.headers.Authorization = authorizations[#requests %% math.max(#authorizations, 1) + 1]
    requests[#requests + 1] = wrk.format(nil, path)
  end
end
function request() at = at %% #requests + 1; return requests[at] end
`, strings.Join(authorizations, ","), strings.Join(paths, " "))
	return HitLoad{t, Program(t, "wrk", "wrk"), TempFile(t, "hits.lua", script)}
}

var wrkRequests = regexp.MustCompile(`(\d+) requests in`)

// Round returns the microseconds of CPU that the whole process took for each request of one second.
func (l HitLoad) Round(p *Proxy) float64 {
	before := p.Metric("process_cpu_seconds_total")
	output, err := exec.Command(l.wrk, "-t1", "-c32", "-d1s", "-s", l.script, p.URL).CombinedOutput()
	cpu := p.Metric("process_cpu_seconds_total") - before
	count := wrkRequests.FindSubmatch(output)
	if err != nil || count == nil || strings.Contains(string(output), "Non-2xx") {
		l.t.Fatalf("wrk: %v\n%s", err, output)
	}
	requests, _ := strconv.ParseFloat(string(count[1]), 64)
	return cpu * 1e6 / requests
}
