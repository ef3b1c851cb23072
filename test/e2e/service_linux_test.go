package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"foretile/test/rig"
)

// serviceManager is systemd's end of the notify protocol.
type serviceManager struct {
	t      *testing.T
	socket *net.UnixConn
	env    string
}

func newServiceManager(t *testing.T) *serviceManager {
	name := fmt.Sprintf("@foretile-%d-%s", os.Getpid(), t.Name()) // abstract, since a path may be too long
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: name})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return &serviceManager{t, socket, "NOTIFY_SOCKET=" + name}
}

// expect reads one message for each state, in order, and returns the last.
func (m *serviceManager) expect(states ...string) (last string) {
	m.t.Helper()
	for _, state := range states {
		message := make([]byte, 256)
		_ = m.socket.SetReadDeadline(time.Now().Add(rig.Patience))
		n, err := m.socket.Read(message)
		if err != nil || !strings.HasPrefix(string(message[:n]), state) {
			m.t.Fatalf("got %q, %v; want %q", message[:n], err, state)
		}
		last = string(message[:n])
	}
	return last
}

func TestServiceNotifiesOfStartReloadAndStop(t *testing.T) {
	t.Parallel()
	manager, origin := newServiceManager(t), rig.StartOrigin(t)
	path := rig.TempFile(t, "foretile.yaml", "layers: {old: '"+origin.Template()+"'}")
	proxy := rig.StartProxy(t, manager.env, "serve", "--config", path)
	manager.expect("READY=1")

	// A reload ends in READY whether or not the file is good, or systemd would wait for ever.
	for _, config := range []string{"layers: {new: '" + origin.Template() + "'}", "layers: ["} {
		if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
			t.Fatal(err)
		}
		proxy.Signal(syscall.SIGHUP)
		manager.expect("RELOADING=1\nMONOTONIC_USEC=", "READY=1")
		if status := proxy.Get("/new/1/0/0.png").Status; status != http.StatusOK {
			t.Errorf("after reloading %q, the new layer gives %d", config, status)
		}
	}
	if code := proxy.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	manager.expect("STOPPING=1")
}

func TestServiceFeedsTheWatchdog(t *testing.T) {
	t.Parallel()
	manager := newServiceManager(t)
	rig.StartProxy(t, manager.env, "WATCHDOG_USEC=300000", "serve", rig.StartOrigin(t).Template())
	manager.expect("READY=1", "WATCHDOG=1", "WATCHDOG=1", "WATCHDOG=1")
}

func TestServiceStartsUnderSystemdSocketActivate(t *testing.T) {
	t.Parallel()
	activate, binary := rig.Program(t, "systemd", "systemd-socket-activate"), rig.Binary(t)
	origin, address := rig.StartOrigin(t), rig.FreeAddress(t)
	service := rig.StartDaemon(t, exec.Command(activate, "--listen", address, binary, "serve", origin.Template(), "--admin-listen", "127.0.0.1:0"))
	rig.Eventually(t, "the socket", func() bool { return strings.Contains(service.Output(), "Listening on") })
	if answer := rig.Get(t, "http://"+address+"/1/0/0.png"); string(answer.Body) != string(origin.Body("/1/0/0.png")) {
		t.Errorf("the request that started the service got %d and the wrong body", answer.Status)
	}
}

// serviceSocket returns a listening socket that the test holds as systemd would, and its URL.
func serviceSocket(t *testing.T) (*os.File, string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	socket, err := listener.File()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return socket, "http://" + listener.Addr().String()
}

func serviceCommand(t *testing.T, sockets []*os.File, args ...string) *exec.Cmd {
	// Only the new process knows the id that LISTEN_PID must hold.
	cmd := exec.Command("sh", append([]string{"-c", `LISTEN_PID=$$ exec "$0" "$@"`, rig.Binary(t), "serve", "--admin-listen", "127.0.0.1:0"}, args...)...)
	cmd.Env, cmd.ExtraFiles = []string{fmt.Sprint("LISTEN_FDS=", len(sockets))}, sockets
	return cmd
}

func TestServiceRestartsLoseNoRequest(t *testing.T) {
	t.Parallel()
	for _, fastPath := range []bool{true, false} {
		t.Run(fmt.Sprint("fast_path=", fastPath), func(t *testing.T) {
			manager, origin := newServiceManager(t), rig.StartOrigin(t)
			socket, url := serviceSocket(t)
			config := rig.TempFile(t, "foretile.yaml", fmt.Sprintf("origin: %s\nfast_path: %v", origin.Template(), fastPath))
			start := func() *rig.Process {
				cmd := serviceCommand(t, []*os.File{socket}, "--config", config)
				cmd.Env = append(cmd.Env, manager.env)
				service := rig.StartDaemon(t, cmd)
				manager.expect("READY=1")
				return service
			}
			service := start()

			var served atomic.Int64
			var done atomic.Bool
			var clients sync.WaitGroup
			defer clients.Wait()
			defer done.Store(true)
			for client := range 8 {
				clients.Go(func() {
					// Go repeats a request that fails on a used connection, but not one on a new connection.
					for n := 0; n < 20_000 && !done.Load(); n++ {
						answer, err := rig.Fetch(fmt.Sprintf("%s/5/%d/%d.png", url, client, n%4), "Connection", "close")
						if err != nil || answer.Status != http.StatusOK {
							t.Errorf("status %d, %v", answer.Status, err)
						}
						served.Add(1)
					}
				})
			}
			for restarts := 0; ; restarts++ {
				goal := served.Load() + 100
				rig.Eventually(t, "100 more answers", func() bool { return served.Load() >= goal })
				if restarts == 5 {
					break
				}
				if code := service.End(syscall.SIGTERM); code != 0 {
					t.Errorf("exit code %d", code)
				}
				manager.expect("STOPPING=1")
				service = start()
			}
		})
	}
}

func TestServiceRefusesTwoSockets(t *testing.T) {
	t.Parallel()
	first, _ := serviceSocket(t)
	second, _ := serviceSocket(t)
	cmd := serviceCommand(t, []*os.File{first, second}, rig.StartOrigin(t).Template())
	if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 2 || !strings.Contains(string(output), "empty ListenStream=") {
		t.Errorf("%v: %s", cmd.ProcessState, output)
	}
}

func TestServiceUnitsAreValidAndHardened(t *testing.T) {
	t.Parallel()
	analyze, dir := rig.Program(t, "systemd", "systemd-analyze"), t.TempDir()
	installed := strings.NewReplacer("/usr/bin/foretile", rig.Binary(t))
	service := deployCopy(t, "packaging/foretile.service", dir, installed)
	socket := deployCopy(t, "packaging/foretile.socket", dir, installed)
	// An unknown key is only a warning, so any line about our units fails the test.
	if output := outputOf(t, exec.Command(analyze, "verify", service, socket)); strings.Contains(output, "foretile.s") {
		t.Error(output)
	}
	outputOf(t, exec.Command(analyze, "security", "--offline=true", "--threshold=19", service))
}

func TestServiceReloadCommandJudgesTheConfig(t *testing.T) {
	t.Parallel()
	_, rest, _ := strings.Cut(deployRead(t, "packaging/foretile.service"), "ExecReload=/usr/bin/foretile ")
	arguments, _, _ := strings.Cut(rest, "/etc/foretile/foretile.yaml\n")
	for config, want := range map[string]int{filepath.Join(rig.Root(), "packaging/foretile.yaml"): 0, rig.TempFile(t, "foretile.yaml", "orign: x"): 2} {
		if got := rig.Run(t, append(strings.Fields(arguments), config)...); got.Code != want || got.Stdout != "" {
			t.Errorf("%s: got %+v, want exit code %d and nothing on stdout", config, got, want)
		}
	}
}

func TestServiceAsksForTimeToStop(t *testing.T) {
	t.Parallel()
	manager, config := newServiceManager(t), layerConfig(rig.StartOrigin(t).Template())
	path := rig.TempFile(t, "foretile.yaml", config+"limits: {drain_timeout: 20s}")
	proxy := rig.StartProxy(t, manager.env, "serve", "--config", path)
	// The new delay applies at once, and the new drain_timeout only after a restart.
	if err := os.WriteFile(path, []byte(config+"limits: {shutdown_delay: 100s, drain_timeout: 1s}"), 0o600); err != nil {
		t.Fatal(err)
	}
	proxy.Signal(syscall.SIGHUP)
	manager.expect("READY=1", "RELOADING=1", "READY=1")
	proxy.Signal(syscall.SIGTERM)
	manager.expect("STOPPING=1\nEXTEND_TIMEOUT_USEC=140000000")
}
