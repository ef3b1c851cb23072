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

// monitoringProxy returns a proxy that has had cause to show every metric.
func monitoringProxy(t *testing.T) *rig.Proxy {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		w.Header().Set("Cache-Control", "no-store")
		healthy(w, r)
	})
	signingKeys := rig.StartOrigin(t)
	signingKeys.SetFault(rig.PublishKeys(rig.ECSigner(t, "first")))
	proxy := rig.Serve(t, fmt.Sprintf(`
origin: %q
defaults: {auth: {keys: {app: open-sesame}, jwt: {jwks_url: %q}}}
watch: [{directory: %q, layers: [default]}]
cache: {redis: {nodes: [%q]}}`, origin.Template(), signingKeys.URL, t.TempDir(), rig.StartRedis(t).URL))
	proxy.Get("/0/0/0.png?key=open-sesame")
	rig.Eventually(t, "the request to be counted", func() bool {
		scrape := string(rig.Get(t, proxy.Admin+"/metrics").Body)
		return strings.Contains(scrape, `reason="no-store"`) && strings.Contains(scrape, `key="app"`)
	})
	return proxy
}

func monitoringScrape(t *testing.T) string {
	return string(rig.Get(t, monitoringProxy(t).Admin+"/metrics").Body)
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
	outputOf(t, exec.Command(promtool, "check", "rules", filepath.Join(dir, "alerts.yml")))
	outputOf(t, exec.Command(promtool, "test", "rules", filepath.Join(dir, "alerts_test.yml")))
	lint := exec.Command(promtool, "check", "metrics")
	lint.Stdin = strings.NewReader(monitoringScrape(t))
	outputOf(t, lint)
}

func TestMonitoringDashboardShowsEveryMetric(t *testing.T) {
	t.Parallel()
	prometheus, proxy, address := rig.Program(t, "Prometheus", "prometheus"), monitoringProxy(t), rig.FreeAddress(t)
	queries, dashboard := monitoringDashboardQueries(t), deployRead(t, "packaging/monitoring/grafana.json")
	for _, match := range regexp.MustCompile(`# TYPE (foretile_\w+)`).FindAllStringSubmatch(string(rig.Get(t, proxy.Admin+"/metrics").Body), -1) {
		if !strings.Contains(dashboard, match[1]) {
			t.Errorf("no panel shows %s", match[1])
		}
	}
	config := fmt.Sprintf("scrape_configs: [{job_name: foretile, scrape_interval: 250ms, static_configs: [{targets: [%q]}]}]", strings.TrimPrefix(proxy.Admin, "http://"))
	rig.StartDaemon(t, exec.Command(prometheus, "--config.file", rig.TempFile(t, "prometheus.yml", config), "--storage.tsdb.path", t.TempDir(), "--web.listen-address", address))
	rig.Eventually(t, "two scrapes", func() bool { return monitoringSeries(address, `count_over_time(foretile_build_info[5m]) > 1`) == 1 })
	for _, query := range queries {
		// A panel may hide the series that are zero.
		if monitoringSeries(address, strings.TrimSuffix(query, " > 0")) <= 0 {
			t.Errorf("the dashboard gets nothing for %s", query)
		}
	}
}
