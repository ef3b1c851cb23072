package rig

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

// HitLoad asks a proxy for cached tiles, as fast as it answers.
type HitLoad struct {
	t       testing.TB
	command func(*Proxy) *exec.Cmd
}

// NewHitLoad returns a load in HTTP/1.1, by wrk, that asks for each path in turn. Each has the next of the Authorization headers, if there are any.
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
	wrk, file := Program(t, "wrk", "wrk"), TempFile(t, "hits.lua", script)
	return HitLoad{t, func(p *Proxy) *exec.Cmd { return exec.Command(wrk, "-t1", "-c32", "-d1s", "-s", file, p.URL) }}
}

// NewHTTP2HitLoad is NewHitLoad in HTTP/2 over TLS, by h2load. It takes at most one Authorization.
func NewHTTP2HitLoad(t testing.TB, paths, authorizations []string) HitLoad {
	h2load := Program(t, "h2load", "h2load")
	// h2load takes the host from the first URL, and -B replaces it.
	args := []string{"-c4", "-m16", "-D1", "-i", TempFile(t, "urls", "https://host"+strings.Join(paths, "\nhttps://host"))}
	for _, value := range authorizations {
		args = append(args, "-H", "Authorization: "+value)
	}
	return HitLoad{t, func(p *Proxy) *exec.Cmd { return exec.Command(h2load, append(args, "-B", "https://"+p.Address())...) }}
}

// Round returns the microseconds of CPU that the whole process took for each hit of one second.
func (l HitLoad) Round(p *Proxy) float64 {
	before, cpuBefore := p.Stats().Requests.Total, p.Metric("process_cpu_seconds_total")
	output, err := l.command(p).CombinedOutput()
	cpu, after := p.Metric("process_cpu_seconds_total")-cpuBefore, p.Stats().Requests.Total
	if err != nil || after.Hit == before.Hit || after.Refused+after.Error > before.Refused+before.Error {
		l.t.Fatalf("the load failed: %v\n%s", err, output)
	}
	return cpu * 1e6 / float64(after.Hit-before.Hit)
}
