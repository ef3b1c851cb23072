package rig

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Metric returns the value of the first series in /metrics whose name and labels start
// with prefix, such as go_goroutines or foretile_tier_up{node="",tier="disk"}.
func (p *Proxy) Metric(prefix string) float64 {
	p.t.Helper()
	for line := range strings.Lines(string(Get(p.t, p.Admin+"/metrics", "Authorization", "Bearer "+p.Token).Body)) {
		if strings.HasPrefix(line, prefix) {
			fields := strings.Fields(line)
			if value, err := strconv.ParseFloat(fields[len(fields)-1], 64); err == nil {
				return value
			}
		}
	}
	p.t.Fatalf("/metrics has no %s", prefix)
	return 0
}

// PeakRSS returns the most memory, in bytes, that this run of the proxy has had resident.
// It skips the test anywhere but on Linux.
func (p *Proxy) PeakRSS() int64 {
	p.t.Helper()
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	if _, err := fmt.Sscan(peak, &kib); err != nil {
		p.t.Skip("needs Linux's /proc, and a running proxy")
	}
	return kib << 10
}
