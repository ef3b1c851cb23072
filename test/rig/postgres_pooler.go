package rig

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// StartPooler runs PgBouncer in front of the database, in session or transaction mode, and returns the URL through it.
func (p *Postgres) StartPooler(mode string) string {
	t := p.t
	t.Helper()
	program, address := Program(t, "PgBouncer", "pgbouncer"), FreeAddress(t)
	config := filepath.Join(p.server.dir, "pgbouncer-"+portOf(address)+".ini")
	check(t, os.WriteFile(config, fmt.Appendf(nil, `[databases]
%s = host=127.0.0.1 port=%s user=postgres password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = %s
`, p.Name, portOf(p.Addr), PostgresPassword, portOf(address), mode), 0o644))
	cmd := exec.Command(program, config)
	cmd.SysProcAttr = postgresAttributes()
	StartDaemon(t, cmd).Await("PgBouncer", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return strings.Replace(p.URL, p.Addr, address, 1)
}
