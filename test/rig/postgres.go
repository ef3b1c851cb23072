package rig

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// PostgresPassword is the superuser's. A test may look for it in logs.
const PostgresPassword = "pg-s3cr3t-word"

// withPostGIS is the database that others are copied from, which is quicker than creating the extension again.
const withPostGIS = "with_postgis"

// Postgres is a database with PostGIS, on a real server on loopback that ends with the test.
type Postgres struct {
	// Addr is the server's host:port. URL is the superuser's address of the database, with its password.
	Addr, Name, URL string

	t       testing.TB
	server  *postgresServer
	session *pgconn.PgConn
}

type postgresServer struct {
	t         testing.TB
	bin, dir  string
	addr      string
	args      []string
	process   *Process
	databases atomic.Int64
}

// StartPostgres starts a server, which takes a few seconds. Subtests can share it through NewDatabase.
// args are further options, such as "-c", "fsync=on".
func StartPostgres(t testing.TB, args ...string) *Postgres {
	t.Helper()
	s := newPostgresServer(t, args)
	password := filepath.Join(s.dir, "password")
	check(t, os.WriteFile(password, []byte(PostgresPassword), 0o644))
	s.run("initdb", "-D", s.data(), "-U", "postgres", "--pwfile", password, "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync")
	s.start()
	s.database(t, "postgres").Exec("CREATE DATABASE " + withPostGIS)
	template := s.database(t, withPostGIS)
	if template.Value("SELECT count(*) FROM pg_available_extensions WHERE name = 'postgis'") == "0" {
		Missing(t, "PostGIS")
	}
	template.Exec("CREATE EXTENSION postgis")
	template.disconnect()
	return template.NewDatabase(t)
}

func newPostgresServer(t testing.TB, args []string) *postgresServer {
	t.Helper()
	debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	slices.Reverse(debian)
	initdb, err := filepath.EvalSymlinks(Program(t, "PostgreSQL", append([]string{"initdb"}, debian...)...))
	check(t, err)
	dir, err := os.MkdirTemp("", "foretile-postgres-") // another user cannot enter a test's own directory
	check(t, err)
	s := &postgresServer{t: t, bin: filepath.Dir(initdb), dir: dir, addr: FreeAddress(t), args: args}
	t.Cleanup(func() {
		s.stop()
		_ = os.RemoveAll(dir)
	})
	check(t, giveToPostgres(dir))
	return s
}

func (s *postgresServer) data() string { return filepath.Join(s.dir, "data") }

func (s *postgresServer) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, postgresAttributes()
	return cmd
}

func (s *postgresServer) run(program string, args ...string) {
	s.t.Helper()
	if output, err := s.command(program, args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func (s *postgresServer) start() {
	s.t.Helper()
	args := []string{"-D", s.data(), "-h", "127.0.0.1", "-p", portOf(s.addr), "-k", "", "-c", "fsync=off", "-c", "shared_buffers=32MB"}
	s.process = startProcess(s.t, s.command("postgres", append(args, s.args...)...))
	s.process.Await("PostgreSQL", func() bool {
		conn, err := pgconn.Connect(context.Background(), s.url("postgres"))
		return err == nil && conn.Close(context.Background()) == nil
	})
}

// stop asks for an immediate shutdown. SIGKILL would leave the server's other processes running.
func (s *postgresServer) stop() {
	if s.process != nil {
		s.process.End(syscall.SIGQUIT)
		s.process = nil
	}
}

func (s *postgresServer) url(database string) string {
	return fmt.Sprintf("postgres://postgres:%s@%s/%s?sslmode=disable", PostgresPassword, s.addr, database)
}

func (s *postgresServer) database(t testing.TB, name string) *Postgres {
	p := &Postgres{Addr: s.addr, Name: name, URL: s.url(name), t: t, server: s}
	t.Cleanup(p.disconnect)
	return p
}

// NewDatabase makes another database on the same server, with PostGIS and no tables.
func (p *Postgres) NewDatabase(t testing.TB) *Postgres {
	t.Helper()
	name := fmt.Sprint("gis", p.server.databases.Add(1))
	admin := p.server.database(t, "postgres")
	defer admin.disconnect()
	admin.Exec("CREATE DATABASE " + name + " TEMPLATE " + withPostGIS)
	return p.server.database(t, name)
}

// StartStandby starts a read-only copy of the server, and returns this database there.
func (p *Postgres) StartStandby() *Postgres {
	p.t.Helper()
	s := newPostgresServer(p.t, p.server.args)
	s.run("pg_basebackup", "-d", p.URL, "-D", s.data(), "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	s.start()
	return s.database(p.t, p.Name)
}

// Restart stops the server as a crash would, and starts it again. Other databases' sessions are then broken.
func (p *Postgres) Restart() {
	p.t.Helper()
	p.disconnect()
	p.server.stop()
	p.server.start()
}

// Session returns the same database with a connection of its own, for a second transaction or goroutine.
func (p *Postgres) Session() *Postgres { return p.server.database(p.t, p.Name) }

func (p *Postgres) disconnect() {
	if p.session != nil {
		_ = p.session.Close(context.Background())
		p.session = nil
	}
}

// Try runs statements as the superuser, always on the same connection, and returns the last one's rows as text.
func (p *Postgres) Try(sql string) ([][]string, error) {
	if p.session == nil {
		conn, err := pgconn.Connect(context.Background(), p.URL)
		if err != nil {
			return nil, err
		}
		p.session = conn
	}
	results, err := p.session.Exec(context.Background(), sql).ReadAll()
	if err != nil || len(results) == 0 {
		return nil, err
	}
	var rows [][]string
	for _, values := range results[len(results)-1].Rows {
		var row []string
		for _, value := range values {
			row = append(row, string(value))
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// Exec is Try for statements that must succeed.
func (p *Postgres) Exec(sql string) [][]string {
	p.t.Helper()
	rows, err := p.Try(sql)
	if err != nil {
		p.t.Fatalf("%v\nin: %.2000s", err, sql)
	}
	return rows
}

// Value returns the first value of a query's first row.
func (p *Postgres) Value(sql string) string {
	p.t.Helper()
	rows := p.Exec(sql)
	if len(rows) == 0 {
		p.t.Fatalf("no row from %s", sql)
	}
	return rows[0][0]
}

// Psql pipes a script to psql, as an operator would, and returns all that it prints. The error is for its exit code.
func (p *Postgres) Psql(script string) (string, error) {
	cmd := p.Client("psql", "--no-psqlrc", "--quiet")
	cmd.Stdin = strings.NewReader(script)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// Client returns a command for one of PostgreSQL's programs, such as pgbench, with the database's URL as its last argument.
func (p *Postgres) Client(program string, args ...string) *exec.Cmd {
	return exec.Command(filepath.Join(p.server.bin, program), append(args, p.URL)...)
}
