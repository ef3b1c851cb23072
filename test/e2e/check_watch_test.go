package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestCheckTriesEachWatch(t *testing.T) {
	t.Parallel()
	db, origin, dir := rig.StartPostgres(t), rig.StartOrigin(t), t.TempDir()
	parent, nobody := rig.Serve(t, purgeConfig(origin)), rig.FreeAddress(t)
	check := func(watch string, code int, flags []string, want ...string) {
		t.Helper()
		config := rig.TempFile(t, "foretile.yaml", purgeConfig(origin)+"watch: ["+watch+"]")
		result := rig.Run(t, append([]string{"check", "--config", config}, flags...)...)
		for _, line := range want {
			if result.Code != code || !strings.Contains(result.Stdout, line) || strings.Contains(result.Stdout+result.Stderr, rig.PostgresPassword) {
				t.Errorf("%s: want exit code %d and %q, got %+v", watch, code, line, result)
			}
		}
	}
	database := fmt.Sprintf("{postgres: %q}", db.URL)
	check(database, 1, nil, "ok    watch[0]: notifications arrive", "FAIL  watch[0]: no table in the database announces")

	db.Exec("CREATE TABLE roads (geom geometry(Geometry, 4326))")
	postgisInstall(t, db, "--table", "roads", "--layer", "streets")
	check(fmt.Sprintf("%s, {directory: %q, layers: [streets]}, {foretile: %q, layers: [streets]}", database, dir, parent.URL), 0, nil,
		"ok    watch[0]: triggers announce the edits of layer streets", "ok    watch[1]: "+dir, "ok    watch[2]: the parent streams")

	postgisInstall(t, db, "--table", "roads", "--layer", "steets")
	db.Exec("CREATE TABLE lanes () INHERITS (roads); TRUNCATE foretile.edits")
	check(database, 0, nil, `warn  watch[0]: a trigger announces edits of "steets"`, "directly in public.lanes", "each reconnection refreshes")

	wrong := fmt.Sprintf("%s, {directory: %q, layers: [absent]}, {foretile: %q, layers: {streets: other}}",
		strings.Replace(database, db.Addr, nobody, 1), filepath.Join(dir, "none"), parent.URL)
	check(wrong, 1, nil, "FAIL  watch[0]: failed to connect", `FAIL  watch[1]: there is no layer "absent"`, "does not exist",
		`FAIL  watch[2]: layer streets: the parent has no layer "other"`)
	list := rig.TempFile(t, "dirty_tiles", "1/0/0\n")
	check(fmt.Sprintf("{directory: %q, layers: [streets]}", list), 1, nil, "FAIL  watch[0]: "+list+" is not a directory")
	check(wrong, 0, []string{"--offline"}, "watch:")
}
