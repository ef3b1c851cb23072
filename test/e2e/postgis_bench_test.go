package e2e

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"foretile/test/rig"
)

// postgisParcels has 100,000 squares of about 50 m, scattered over a city, with a spatial index.
func postgisParcels(b *testing.B, server *rig.Postgres, srid int, announced bool) *rig.Postgres {
	db := server.NewDatabase(b)
	db.Exec(fmt.Sprintf(`CREATE TABLE parcels (id int PRIMARY KEY, geom geometry(Polygon, %d)) WITH (autovacuum_enabled = off); SELECT setseed(0);
		INSERT INTO parcels SELECT i, ST_Transform(ST_Expand(ST_SetSRID(ST_MakePoint(13 + random(), 52 + random()), 4326), 0.0003), %[1]d)
		FROM generate_series(1, 100000) i; CREATE INDEX ON parcels USING gist (geom); ANALYZE parcels`, srid))
	if announced {
		db.Exec(rig.Run(b, "trigger", "--table", "parcels", "--layer", "streets").Stdout)
	}
	return db
}

// postgisMoveParcels moves one parcel in each transaction, and returns how many that makes in a second.
func postgisMoveParcels(b *testing.B, db *rig.Postgres, flags ...string) float64 {
	script := rig.TempFile(b, "move.sql", "\\set id random(1, 100000)\nUPDATE parcels SET geom = ST_Translate(geom, 0.0001, 0) WHERE id = :id;\n")
	output, err := db.Client("pgbench", append([]string{"-n", "-M", "prepared", "-f", script}, flags...)...).CombinedOutput()
	found := regexp.MustCompile(`tps = ([0-9.]+)`).FindSubmatch(output)
	if err != nil || found == nil {
		b.Fatalf("pgbench: %v\n%s", err, output)
	}
	rate, _ := strconv.ParseFloat(string(found[1]), 64)
	return rate
}

// Run these with -benchtime 1x.
func BenchmarkPostGISTrigger(b *testing.B) {
	server := rig.StartPostgres(b, "-c", "fsync=on", "-c", "shared_buffers=256MB")
	for _, table := range []struct {
		srid      int
		announced bool
	}{{4326, false}, {4326, true}, {25833, true}} {
		b.Run(fmt.Sprintf("srid=%d/trigger=%t", table.srid, table.announced), func(b *testing.B) {
			db := postgisParcels(b, server, table.srid, table.announced)
			b.ReportMetric(1000/postgisMoveParcels(b, db, "-T", "2"), "ms/edit")
			b.ReportMetric(postgisMoveParcels(b, db, "-T", "2", "-c", "8"), "edits/s-from-8")
			began := time.Now()
			db.Exec("UPDATE parcels SET geom = ST_Translate(geom, 0.0001, 0)")
			b.ReportMetric(time.Since(began).Seconds(), "s/100k-rows")
		})
	}
}

func BenchmarkPostGISWatcher(b *testing.B) {
	db := postgisParcels(b, rig.StartPostgres(b), 4326, true)
	p := rig.Serve(b, postgisConfig(rig.StartOrigin(b), db.URL))
	rig.Eventually(b, "the watcher", func() bool { return p.Stats().Watchers[0].Healthy })
	cpu, began := p.Metric("process_cpu_seconds_total"), time.Now()
	b.ReportMetric(postgisMoveParcels(b, db, "-T", "8", "-R", "1000", "-c", "2"), "edits/s")
	b.ReportMetric(100*(p.Metric("process_cpu_seconds_total")-cpu)/time.Since(began).Seconds(), "%core")
	b.ReportMetric(float64(p.Stats().Watchers[0].Purges)/time.Since(began).Seconds(), "purges/s")
}
