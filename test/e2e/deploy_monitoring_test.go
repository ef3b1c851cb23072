package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

// monitoringDashboardQueries returns the Grafana dashboard's queries, with "All" chosen.
func monitoringDashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(deployRead(t, "packaging/monitoring/grafana.json")), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatalf("%d panels, %v", len(dashboard.Panels), err)
	}
	variables := strings.NewReplacer("$instance", ".*", "$layer", ".*", "$__rate_interval", "5m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	return queries
}

// monitoringSeries returns how many series a Prometheus finds for a query, or -1 if it fails.
func monitoringSeries(address, query string) int {
	var body struct{ Data struct{ Result []any } }
	answer, err := rig.Fetch("http://" + address + "/api/v1/query?query=" + url.QueryEscape(query))
	if err != nil || answer.Status != http.StatusOK || json.Unmarshal(answer.Body, &body) != nil {
		return -1
	}
	return len(body.Data.Result)
}

// monitoringScrape returns /metrics from a proxy that has had cause to show every metric.
func monitoringScrape(t *testing.T) string {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		w.Header().Set("Cache-Control", "no-store")
		healthy(w, r)
	})
	proxy := rig.Serve(t, fmt.Sprintf("origin: %q\nwatch: [{directory: %q, layers: [default]}]", origin.Template(), t.TempDir()))
	proxy.Get("/0/0/0.png")
	var scrape string
	rig.Eventually(t, "the request to be counted", func() bool {
		scrape = string(rig.Get(t, proxy.Admin+"/metrics").Body)
		return strings.Contains(scrape, `reason="no-store"`)
	})
	return scrape
}

func TestMonitoringFilesAndMetricsAgree(t *testing.T) {
	t.Parallel()
	scrape, metricName := monitoringScrape(t), regexp.MustCompile(`\bforetile_[a-z0-9_]+`)
	for _, file := range []string{"packaging/monitoring/alerts.yml", "packaging/monitoring/grafana.json", "docs/operate/monitoring.md", "docs/reference/metrics.md"} {
		for _, name := range metricName.FindAllString(deployRead(t, file), -1) {
			if !regexp.MustCompile(`\b` + name + `[ {]`).MatchString(scrape) {
				t.Errorf("%s names %s, which is not a metric", file, name)
			}
		}
	}
	page := deployRead(t, "docs/reference/metrics.md")
	for _, match := range regexp.MustCompile(`# TYPE (foretile_\w+)`).FindAllStringSubmatch(scrape, -1) {
		if !strings.Contains(page, "`"+match[1]+"`") {
			t.Errorf("%s is not in docs/reference/metrics.md", match[1])
		}
	}
	page = deployRead(t, "docs/operate/monitoring.md")
	tests := deployRead(t, "packaging/monitoring/alerts_test.yml")
	for _, match := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(deployRead(t, "packaging/monitoring/alerts.yml"), -1) {
		if !strings.Contains(page, "`"+match[1]+"`") || !strings.Contains(tests, match[1]) {
			t.Errorf("%s needs a line in docs/operate/monitoring.md and a case in alerts_test.yml", match[1])
		}
	}
}

func TestMonitoringPassesPromtool(t *testing.T) {
	t.Parallel()
	promtool, dir := rig.Program(t, "Prometheus", "promtool"), filepath.Join(rig.Root(), "packaging", "monitoring")
	deployRun(t, exec.Command(promtool, "check", "rules", filepath.Join(dir, "alerts.yml")))
	deployRun(t, exec.Command(promtool, "test", "rules", filepath.Join(dir, "alerts_test.yml")))
	lint := exec.Command(promtool, "check", "metrics")
	lint.Stdin = strings.NewReader(monitoringScrape(t))
	deployRun(t, lint)
}
