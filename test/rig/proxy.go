package rig

import (
	"context"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"foretile/internal/stats"
)

// Proxy is a running foretile binary. It is killed when the test ends, and its log is
// shown if the test failed.
type Proxy struct {
	// URL and Admin are the two listeners, as http://127.0.0.1:PORT.
	URL, Admin string
	// Token is sent to the admin listener, if the test sets it.
	Token string
	// Build is what the next Start runs.
	Build Build

	t              testing.TB
	args           []string
	configPath     string
	process        *Process
	stdout, stderr Transcript
}

// StartProxy runs a verb that listens, such as serve or demo, on free ports, and waits
// until it is ready. NAME=value arguments before the verb set its environment.
func StartProxy(t testing.TB, args ...string) *Proxy {
	t.Helper()
	return Current(t).StartProxy(t, args...)
}

// StartProxy is the function StartProxy with this build.
func (b Build) StartProxy(t testing.TB, args ...string) *Proxy {
	t.Helper()
	p := &Proxy{URL: "http://" + FreeAddress(t), Admin: "http://" + FreeAddress(t), Build: b, t: t, args: args}
	t.Cleanup(func() {
		if p.process != nil {
			p.Kill()
		}
		if strings.Contains(p.Log(), "WARNING: DATA RACE") {
			t.Error("foretile has a data race")
		}
		if t.Failed() {
			t.Logf("log of foretile at %s:\n%s", p.URL, p.Log())
		}
	})
	p.Start()
	return p
}

// Serve runs `foretile serve` with a config text and any more flags.
func Serve(t testing.TB, config string, flags ...string) *Proxy {
	t.Helper()
	return Current(t).Serve(t, config, flags...)
}

// Serve is the function Serve with this build.
func (b Build) Serve(t testing.TB, config string, flags ...string) *Proxy {
	t.Helper()
	path := TempFile(t, "foretile.yaml", config)
	p := b.StartProxy(t, append([]string{"serve", "--config", path}, flags...)...)
	p.configPath = path
	return p
}

// Start runs a proxy again after Stop or Kill, on the same ports.
func (p *Proxy) Start() {
	p.t.Helper()
	listen := []string{"--listen", p.Address(), "--admin-listen", strings.TrimPrefix(p.Admin, "http://")}
	cmd := p.Build.command(context.Background(), slices.Concat(p.args, listen))
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	p.process = startProcess(p.t, cmd)
	p.process.Await("foretile", func() bool { return answersOK(p.Admin + "/readyz") })
}

// Stop sends SIGTERM and returns the exit code.
func (p *Proxy) Stop() int { return p.process.End(syscall.SIGTERM) }

// Kill is kill -9.
func (p *Proxy) Kill() { p.process.End(syscall.SIGKILL) }

// Signal sends a signal, and does not wait for its effect.
func (p *Proxy) Signal(signal os.Signal) {
	p.t.Helper()
	check(p.t, p.process.cmd.Process.Signal(signal))
}

// SetConfig replaces the config of a proxy from Serve, for the next SIGHUP or Start.
func (p *Proxy) SetConfig(config string) {
	p.t.Helper()
	writeText(p.t, p.configPath+".new", config)
	check(p.t, os.Rename(p.configPath+".new", p.configPath))
}

// Address returns the tile listener's host:port.
func (p *Proxy) Address() string { return strings.TrimPrefix(p.URL, "http://") }

// PID returns the process id.
func (p *Proxy) PID() int { return p.process.cmd.Process.Pid }

// Log returns what all runs of the proxy have written to stderr.
func (p *Proxy) Log() string { return p.stderr.String() }

// Stdout returns what all runs of the proxy have written to stdout.
func (p *Proxy) Stdout() string { return p.stdout.String() }

// Get asks the tile listener for a path, with headers as name, value, name, value.
func (p *Proxy) Get(path string, headers ...string) Answer {
	p.t.Helper()
	return Get(p.t, p.URL+path, headers...)
}

// Stats returns /api/stats.
func (p *Proxy) Stats() stats.Snapshot {
	p.t.Helper()
	var snapshot stats.Snapshot
	answer := Get(p.t, p.Admin+"/api/stats", "Authorization", "Bearer "+p.Token)
	if err := json.Unmarshal(answer.Body, &snapshot); err != nil {
		p.t.Fatalf("/api/stats gave %d %q: %v", answer.Status, answer.Body, err)
	}
	return snapshot
}

// Tier returns the stats of the first tier with a name: memory, disk or redis.
func (p *Proxy) Tier(name string) stats.Tier {
	p.t.Helper()
	for _, tier := range p.Stats().Tiers {
		if tier.Name == name {
			return tier
		}
	}
	p.t.Fatalf("/api/stats has no %s tier", name)
	return stats.Tier{}
}
