package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"foretile/test/rig"
)

const deployToken = "FORETILE_ADMIN_TOKEN=a-long-random-text"

func deployRead(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(rig.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// deployCopy copies one of the project's files into dir, with this test's paths and addresses in it.
func deployCopy(t *testing.T, name, dir string, local *strings.Replacer) string {
	t.Helper()
	path := filepath.Join(dir, filepath.Base(name))
	if err := os.WriteFile(path, []byte(local.Replace(deployRead(t, name))), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDeployPackagedConfigLoadsWithEveryExampleOn(t *testing.T) {
	t.Parallel()
	commentedKey := regexp.MustCompile(`(?m)^#(\w|  )`)
	config := commentedKey.ReplaceAllString(deployRead(t, "packaging/foretile.yaml"), "$1")
	got := rig.Run(t, "STREETS_KEY=k", "check", "--offline", "--config", rig.TempFile(t, "foretile.yaml", config))
	for _, want := range []string{"streets:", "redis://localhost:6379", "access.log", "maps.example.org"} {
		if !strings.Contains(got.Stdout, want) {
			t.Errorf("no %q in %+v", want, got)
		}
	}
}

func TestDeployComposeFileIsValid(t *testing.T) {
	t.Parallel()
	cmd := exec.Command(rig.Program(t, "docker-compose", "docker-compose"), "-f", filepath.Join(rig.Root(), "docker", "compose.yml"), "config", "--quiet")
	cmd.Env = append(os.Environ(), deployToken)
	outputOf(t, cmd)
}

type deployService struct {
	Command, Entrypoint, Volumes []string
}

// deployServices reads the compose file, and checks that what it mounts exists.
func deployServices(t *testing.T) map[string]deployService {
	var compose struct{ Services map[string]deployService }
	if err := yaml.Unmarshal([]byte(deployRead(t, "docker/compose.yml")), &compose); err != nil {
		t.Fatal(err)
	}
	for _, service := range compose.Services {
		for _, volume := range service.Volumes {
			source, _, _ := strings.Cut(volume, ":")
			deployRead(t, filepath.Join("docker", source))
		}
	}
	return compose.Services
}

// The compose file's services run as plain processes, with only addresses, paths and intervals changed.
func TestDeployComposeStackWorks(t *testing.T) {
	t.Parallel()
	prometheus := rig.Program(t, "Prometheus", "prometheus")
	services, dir := deployServices(t), t.TempDir()
	origin := rig.StartMapProxyWith(t, strings.ReplaceAll(deployRead(t, "docker/mapproxy.yml"), "/tmp/mapproxy", dir))
	small, large := rig.StartRedis(t, services["redis-small"].Command...), rig.StartRedis(t, services["redis-large"].Command...)
	config := deployCopy(t, "docker/foretile.yaml", dir, strings.NewReplacer(
		"http://mapproxy:8080", origin.URL, "redis-small:6379", small.Addr, "redis-large:6379", large.Addr))
	var proxies [2]*rig.Proxy
	for i := range proxies {
		command := strings.ReplaceAll(strings.Join(services[fmt.Sprint("proxy-", i+1)].Command, "\n"), "/etc/foretile/foretile.yaml", config)
		proxies[i] = rig.StartProxy(t, strings.Split(deployToken+"\n"+command, "\n")...)
		_, proxies[i].Token, _ = strings.Cut(deployToken, "=")
	}
	rig.Eventually(t, "the layer to be discovered", func() bool {
		return proxies[0].Get("/example/3/4/2.png").Status == http.StatusOK && proxies[1].Get("/example/3/4/2.png").Status == http.StatusOK
	})

	// Redis is written after the answer and skipped when slow, so any one tile may miss twice.
	column := 0
	rig.Eventually(t, "a tile fetched by one proxy to be a Redis hit at the other", func() bool {
		column++
		path := fmt.Sprintf("/example/14/%d/0.png", column)
		first := proxies[0].Get(path)
		second := proxies[1].Get(path)
		return strings.Contains(second.Header.Get("Cache-Status"), "redis") && second.Cache() == "HIT" && string(first.Body) == string(second.Body)
	})
	rig.Eventually(t, "the nodes' capacities to be 1 to 4", func() bool {
		capacity := map[string]float64{}
		for _, tier := range proxies[0].Stats().Tiers {
			capacity[tier.Node] = float64(tier.Capacity)
		}
		ratio := capacity[large.Addr] / capacity[small.Addr]
		return ratio > 3.99 && ratio < 4.01
	})

	local := strings.NewReplacer("$$", "$", "/etc/prometheus", dir, "=/prometheus", "="+dir+"/data", "/tmp/", dir+"/", "exec prometheus", "exec "+prometheus, "15s", "250ms",
		"proxy-1:8091", strings.TrimPrefix(proxies[0].Admin, "http://"), "proxy-2:8091", strings.TrimPrefix(proxies[1].Admin, "http://"))
	deployCopy(t, "docker/prometheus.yml", dir, local)
	deployCopy(t, "packaging/monitoring/alerts.yml", dir, local)
	address := rig.FreeAddress(t)
	var args []string
	for _, arg := range append(services["prometheus"].Entrypoint, services["prometheus"].Command...) {
		args = append(args, local.Replace(arg))
	}
	cmd := exec.Command(args[0], append(args[1:], "--web.listen-address="+address)...)
	cmd.Env = []string{deployToken}
	rig.StartDaemon(t, cmd)
	rig.Eventually(t, "Prometheus to scrape both proxies", func() bool { return monitoringSeries(address, `count_over_time(foretile_build_info[5m]) > 1`) == 2 })
	if rules := rig.Get(t, "http://"+address+"/api/v1/rules"); !strings.Contains(string(rules.Body), "ForetileDown") {
		t.Errorf("Prometheus has not loaded the alerts: %s", rules.Body)
	}
}
