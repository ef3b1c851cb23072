package e2e

import (
	"fmt"
	"strings"
	"testing"

	"foretile/test/rig"
)

// These lie in purgeInside and purgeOutside.
const (
	postgisInBerlin = "INSERT INTO roads VALUES ('POINT(13.5 52.6)');"
	postgisInParis  = "INSERT INTO roads VALUES ('POINT(2.3 48.8)');"
)

// postgisInstall does what the manual tells an operator to.
func postgisInstall(t *testing.T, db *rig.Postgres, flags ...string) {
	t.Helper()
	result := rig.Run(t, append([]string{"trigger"}, flags...)...)
	if output, err := db.Psql(result.Stdout); result.Code != 0 || err != nil || output != "" {
		t.Fatalf("trigger %v: %s, then psql: %v %s", flags, result.Stderr, err, output)
	}
}

// postgisRoads returns a new database whose table roads announces its edits to the layer streets.
func postgisRoads(t *testing.T, server *rig.Postgres) *rig.Postgres {
	t.Helper()
	db := server.NewDatabase(t)
	db.Exec("CREATE TABLE roads (geom geometry(Geometry, 4326))")
	postgisInstall(t, db, "--table", "roads", "--layer", "streets")
	return db
}

func postgisConfig(origin *rig.Origin, address string) string {
	return purgeConfig(origin) + fmt.Sprintf("watch: [{postgres: %q}]\n", address)
}

// postgisReader returns the address, through a relay, of a role that has been granted nothing and cannot write.
func postgisReader(t *testing.T, db *rig.Postgres) (string, *rig.Relay) {
	role, relay := "reader_"+db.Name, rig.StartRelay(t, db.Addr)
	db.Exec(fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'; ALTER ROLE %[1]s SET default_transaction_read_only = on", role, rig.PostgresPassword))
	return strings.NewReplacer("//postgres:", "//"+role+":", db.Addr, relay.Addr).Replace(db.URL), relay
}

// postgisWarm waits for the watcher, and has the proxy hold both tiles. It returns their version.
func postgisWarm(t *testing.T, p *rig.Proxy, origin *rig.Origin) int {
	t.Helper()
	awaitWatcherHealthy(t, p)
	version := origin.Redraw()
	purgeExpect(t, p, version, purgeInside, purgeOutside)
	return version
}

func postgisKeepsSecret(t *testing.T, p *rig.Proxy, secret string) {
	t.Helper()
	for _, text := range []string{p.Log(), p.Stdout(), string(rig.Get(t, p.Admin+"/api/stats").Body), string(rig.Get(t, p.Admin+"/metrics").Body)} {
		if strings.Contains(text, secret) {
			t.Errorf("the password is in: %s", text)
		}
	}
}
