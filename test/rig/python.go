package rig

import (
	"os/exec"
	"sync"
)

// pythonWith returns a search, made once, for a Python that has the modules. It gives "" if there is none.
func pythonWith(modules ...string) func() string {
	const probe = "import importlib.util as u, sys; assert all(map(u.find_spec, sys.argv[1:]))"
	return sync.OnceValue(func() string {
		for _, python := range []string{"/usr/bin/python3", "python3"} { // Debian's is often not the first on PATH
			if exec.Command(python, append([]string{"-c", probe}, modules...)...).Run() == nil {
				return python
			}
		}
		return ""
	})
}
