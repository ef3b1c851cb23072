package e2e

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v4"

	"foretile/config"
	"foretile/internal/units"
	"foretile/test/rig"
)

type kubernetesProbe struct {
	Get      struct{ Path, Port string } `yaml:"httpGet"`
	Period   int                         `yaml:"periodSeconds"`
	Timeout  int                         `yaml:"timeoutSeconds"`
	Failures int                         `yaml:"failureThreshold"`
}

type kubernetesContainer struct {
	Args  []string
	Env   []struct{ Name string }
	Ports []struct {
		Name   string
		Number int `yaml:"containerPort"`
	}
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	Resources kubernetesResources
	Startup   kubernetesProbe `yaml:"startupProbe"`
	Readiness kubernetesProbe `yaml:"readinessProbe"`
	Liveness  kubernetesProbe `yaml:"livenessProbe"`
}

type kubernetesResources struct{ Requests, Limits map[string]string }

// kubernetesExample has what the tests need from all of the example's documents.
type kubernetesExample struct {
	Data map[string]string
	Spec struct {
		Template struct {
			Spec struct {
				GraceSeconds int `yaml:"terminationGracePeriodSeconds"`
				Security     struct {
					User int `yaml:"runAsUser"`
				} `yaml:"securityContext"`
				Containers []kubernetesContainer
			}
		}
		Claims []struct {
			Spec struct{ Resources kubernetesResources }
		} `yaml:"volumeClaimTemplates"`
	}
}

func readKubernetesExample(t *testing.T) (example kubernetesExample, container kubernetesContainer) {
	documents := yaml.NewDecoder(strings.NewReader(deployRead(t, "packaging/kubernetes/foretile.yml")))
	for {
		err := documents.Decode(&example)
		if errors.Is(err, io.EOF) {
			return example, example.Spec.Template.Spec.Containers[0]
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func (c kubernetesContainer) mountPath(volume string) string {
	for _, mount := range c.Mounts {
		if mount.Name == volume {
			return mount.Path
		}
	}
	return "no volume " + volume
}

// kubernetesSecrets returns the container's variables, as NAME=value.
func kubernetesSecrets(c kubernetesContainer, redisURL string) (env []string) {
	values := map[string]string{"FORETILE_ADMIN_TOKEN": "a-long-random-text", "REDIS_URL": redisURL}
	for _, variable := range c.Env {
		env = append(env, variable.Name+"="+values[variable.Name])
	}
	return env
}

func TestKubernetesExampleAgreesWithItsConfig(t *testing.T) {
	t.Parallel()
	example, container := readKubernetesExample(t)
	env := kubernetesSecrets(container, "redis://redis:6379")
	cfg, err := config.Load(config.Inputs{File: rig.TempFile(t, "foretile.yaml", example.Data["foretile.yaml"]), Getenv: func(name string) string {
		if i := slices.IndexFunc(env, func(pair string) bool { return strings.HasPrefix(pair, name+"=") }); i >= 0 {
			return env[i][len(name)+1:]
		}
		return ""
	}})
	if err != nil {
		t.Fatal(err)
	}
	size := func(quantity string) int64 {
		bytes, err := units.ParseSize(quantity + "B")
		if err != nil {
			t.Fatal(err)
		}
		return bytes
	}
	ports := map[string]string{}
	for _, port := range container.Ports {
		ports[port.Name] = fmt.Sprint(":", port.Number)
	}
	memory, readiness := cfg.Cache.Memory.Size, container.Readiness
	for claim, holds := range map[string]bool{
		"the ports are the listeners'":       ports["tiles"] == cfg.Listen && ports["admin"] == cfg.Admin.Listen,
		"the disk tier is on the volume":     container.mountPath("cache") == cfg.Cache.Disk.Path,
		"the volume has room for it":         size(example.Spec.Claims[0].Spec.Resources.Requests["storage"]) > cfg.Cache.Disk.Size*11/10,
		"the memory follows the sizing rule": size(container.Resources.Requests["memory"]) >= memory+max(memory/2, 64<<20) && size(container.Resources.Limits["memory"]) >= memory+max(memory, 256<<20),
		"readiness fails within the delay":   time.Duration(readiness.Period*readiness.Failures+readiness.Timeout)*time.Second < cfg.Limits.ShutdownDelay,
		"the user is the image's":            strings.Contains(deployRead(t, "docker/Dockerfile"), fmt.Sprintf("\nUSER %d:", example.Spec.Template.Spec.Security.User)),
	} {
		if !holds {
			t.Errorf("it is not true that %s", claim)
		}
	}
}

// The pod's container runs as a plain process, with only addresses and paths changed.
func TestKubernetesProbesAndGracePeriodFitTheBinary(t *testing.T) {
	t.Parallel()
	example, container := readKubernetesExample(t)
	origin, redis, manager := rig.StartGeoServer(t), rig.StartRedis(t), newServiceManager(t)
	configDir, volume := t.TempDir(), t.TempDir()
	local := strings.NewReplacer("http://gis:8080", origin.URL, container.mountPath("config"), configDir, container.mountPath("cache"), volume)
	err := errors.Join(
		os.Mkdir(filepath.Join(volume, "lost+found"), 0), // as on a new volume
		os.WriteFile(filepath.Join(configDir, "foretile.yaml"), []byte(local.Replace(example.Data["foretile.yaml"])), 0o600))
	if err != nil {
		t.Fatal(err)
	}
	args := append(kubernetesSecrets(container, redis.URL), manager.env)
	for _, arg := range container.Args {
		args = append(args, local.Replace(arg))
	}
	proxy := rig.StartProxy(t, args...)
	proxy.Token = "a-long-random-text"
	// A probe has no token.
	passes := func(probe kubernetesProbe) bool {
		return probe.Get.Port == "admin" && rig.Get(t, proxy.Admin+probe.Get.Path).Status == 200
	}
	rig.Eventually(t, "every probe to pass", func() bool {
		return passes(container.Startup) && passes(container.Readiness) && passes(container.Liveness)
	})
	expectAnswer(t, proxy, "/topp:roads/5/17/10.png", 200, "MISS")
	if disk := proxy.Tier("disk"); !disk.Healthy {
		t.Errorf("the disk tier is %+v", disk)
	}

	beginShutdownDelay(t, proxy)
	// A stalled machine could sleep through the delay, after which nothing answers.
	ready, _ := rig.Fetch(proxy.Admin + container.Readiness.Get.Path)
	alive, _ := rig.Fetch(proxy.Admin + container.Liveness.Get.Path)
	tile, _ := rig.Fetch(proxy.URL + "/topp:roads/5/17/10.png")
	if (ready.Status != 503 || alive.Status != 200 || tile.Status != 200) && !strings.Contains(proxy.Log(), drainingLine) {
		t.Errorf("after SIGTERM, readiness gives %d, liveness %d and a tile %d", ready.Status, alive.Status, tile.Status)
	}
	// The binary tells a service manager how long its stop may take.
	var microseconds int
	_, err = fmt.Sscanf(manager.expect("READY=1", "STOPPING=1"), "STOPPING=1\nEXTEND_TIMEOUT_USEC=%d", &microseconds)
	if grace := example.Spec.Template.Spec.GraceSeconds; err != nil || microseconds > grace*1e6 {
		t.Errorf("a stop may take %d µs (%v), and the grace period is %d s", microseconds, err, grace)
	}
}
