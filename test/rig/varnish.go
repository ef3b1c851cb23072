package rig

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// Varnish is a real Varnish that runs the VCL of docs/edits/cdn.md.
type Varnish struct {
	// URL is http://127.0.0.1:PORT.
	URL string

	t       testing.TB
	program string
}

// NewVarnish reserves an address, which the proxies' config needs before they start.
func NewVarnish(t testing.TB) *Varnish {
	t.Helper()
	program := Program(t, "Varnish", "varnishd")
	modules, _ := filepath.Glob("/usr/lib*/*/varnish/vmods/libvmod_xkey.so")
	if _, err := os.Stat("/usr/lib64/varnish/vmods/libvmod_xkey.so"); err != nil && len(modules) == 0 {
		Missing(t, "Varnish's xkey module")
	}
	return &Varnish{URL: "http://" + FreeAddress(t), t: t, program: program}
}

// Config returns the cdn section for a proxy behind this Varnish.
func (v *Varnish) Config() string {
	return fmt.Sprintf("cdn: {tag_header: xkey, ttl: 7d, purge: {url: %q, method: PURGE, headers: {xkey-purge: \"{tags}\"}}}\n", v.URL+"/")
}

// Start runs Varnish, with an empty cache, in front of proxies that take turns. It returns once they have no purge left to send,
// since a proxy that starts for the first time purges every layer.
func (v *Varnish) Start(proxies ...*Proxy) {
	v.t.Helper()
	vcl := TempFile(v.t, "foretile.vcl", v.vcl(proxies))
	process := StartDaemon(v.t, exec.Command(v.program, "-F", "-j", "none", "-T", "none", "-n", v.t.TempDir(), "-f", vcl,
		"-a", strings.TrimPrefix(v.URL, "http://"), "-s", "malloc,64m", "-p", "vsl_space=1m", "-p", "thread_pool_min=20"))
	v.t.Cleanup(func() { process.End(syscall.SIGTERM) }) // so that its child ends too
	process.Await("Varnish", func() bool {
		request, _ := http.NewRequest("PURGE", v.URL, nil)
		response, err := Client.Do(request)
		return err == nil && response.Body.Close() == nil
	})
	for _, proxy := range proxies {
		proxy.AwaitCDN()
	}
}

// vcl returns the manual's, with a backend for each proxy.
func (v *Varnish) vcl(proxies []*Proxy) string {
	v.t.Helper()
	manual, err := os.ReadFile(filepath.Join(Root(), "docs", "edits", "cdn.md"))
	check(v.t, err)
	_, vcl, _ := strings.Cut(string(manual), "```vcl\n")
	vcl, _, _ = strings.Cut(vcl, "```")
	return regexp.MustCompile(`.*proxy1.*\n`).ReplaceAllStringFunc(vcl, func(line string) (lines string) {
		for i, proxy := range proxies {
			lines += strings.NewReplacer("proxy1", fmt.Sprint("proxy", i+1), "127.0.0.1:8090", proxy.Address()).Replace(line)
		}
		return lines
	})
}

// Get asks Varnish for a path, with headers as name, value, name, value.
func (v *Varnish) Get(path string, headers ...string) Answer {
	v.t.Helper()
	return Get(v.t, v.URL+path, headers...)
}

// FromVarnish reports an answer from Varnish's own cache, which names two requests: this one and the one that fetched it.
func (a Answer) FromVarnish() bool { return len(strings.Fields(a.Header.Get("X-Varnish"))) == 2 }

// AwaitCDN waits until the CDN has taken every purge that the proxy has noticed.
func (p *Proxy) AwaitCDN() {
	p.t.Helper()
	Eventually(p.t, "the CDN to be purged", func() bool { return p.Stats().CDN.PendingTags == 0 })
}
