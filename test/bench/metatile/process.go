//go:build linux

package main

import (
	"embed"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"text/template"
	"time"

	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
)

//go:embed configs
var configs embed.FS

// settings are the values for the templates in configs. Dir is where the files go.
type settings map[string]any

func (s settings) dir() string { return s["Dir"].(string) }

func (s settings) with(more settings) settings {
	all := maps.Clone(s)
	maps.Copy(all, more)
	return all
}

// write fills in one of configs, and returns its path.
func (s settings) write(name string) string {
	file := must(os.Create(filepath.Join(s.dir(), name)))
	check(template.Must(template.ParseFS(configs, "configs/"+name)).Option("missingkey=error").Execute(file, s))
	check(file.Close())
	return file.Name()
}

// daemon is a server and its workers.
type daemon struct {
	url  string
	pid  int
	stop func()
}

// startDaemon waits until the address is listened on. It stops with SIGTERM, which reaches the workers too.
func startDaemon(address, dir, program string, args ...string) daemon {
	cmd := exec.Command(rig.Program(t, program, program), args...)
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	process := rig.StartDaemon(t, cmd)
	d := daemon{"http://" + address, cmd.Process.Pid, func() { process.End(syscall.SIGTERM) }}
	t.Cleanup(d.stop)
	process.Await(program, func() bool {
		socket, err := net.Dial("tcp", address)
		return err == nil && socket.Close() == nil
	})
	return d
}

// startFastCGI runs a program's processes under lighttpd. An environment variable names its config.
func startFastCGI(s settings, path, program string, processes int, variable, config string) daemon {
	address := rig.FreeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	s = s.with(settings{"Port": port, "Path": path, "Program": program, "Processes": processes, "Variable": variable, "Config": config})
	return startDaemon(address, s.dir(), "lighttpd", "-D", "-f", s.write("lighttpd.conf"))
}

// cpu returns the user and system time of the server and its workers so far.
func (d daemon) cpu() (total time.Duration) {
	for _, pid := range must(measure.WithChildren(d.pid)) {
		total += must(measure.CPU(pid))
	}
	return total
}

// run runs a program to its end. Its CPU includes that of its children.
func run(dir string, command ...string) (elapsed, cpu time.Duration) {
	cmd := exec.Command(rig.Program(t, command[0], command[0]), command[1:]...)
	cmd.Dir = dir
	began := time.Now()
	output, err := cmd.CombinedOutput()
	// mapcache_seed counts its own --help as a failure.
	if err != nil && command[len(command)-1] != "--help" {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return time.Since(began), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}
