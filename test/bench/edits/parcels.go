package main

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// The town is a chessboard of level 13's tiles, about 50 km wide, with its corner in Berlin. The parcels lie
// in the middle of the black squares, and the tiles that are asked for lie in the white ones.
const (
	boardLevel, boardSide = 13, 16
	boardX, boardY        = 4392, 2680
	parcels               = 100_000
)

func createParcels(t testing.TB, db *rig.Postgres) {
	corner := tile.WebMercator.Extent(tile.Coord{Z: boardLevel, X: boardX, Y: boardY})
	db.Exec(fmt.Sprintf(`
		CREATE TABLE parcels (id integer PRIMARY KEY, geom geometry(Polygon, 3857));
		SELECT setseed(0.5);
		INSERT INTO parcels
		SELECT id, ST_Expand(ST_Point(%[1]f + %[3]f * (x + 0.25 + random() / 2), %[2]f - %[3]f * (y + 0.25 + random() / 2), 3857), 20)
		FROM generate_series(1, %[5]d) id, LATERAL (SELECT id %% %[4]d AS y, id / %[4]d * 2 %% %[4]d + id %% 2 AS x) square;
		CREATE INDEX ON parcels USING gist (geom)`, corner.West, corner.North, corner.East-corner.West, boardSide, parcels))
	if output, err := db.Psql(rig.Run(t, "trigger", "--table", "parcels", "--layer", "parcels").Stdout); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

// tilesAmongParcels returns different tiles of levels 14 to 18, in no order.
func tilesAmongParcels(count int) (tiles []tile.Coord) {
	random, seen := rand.New(rand.NewPCG(1, 2)), map[tile.Coord]bool{}
	for len(tiles) < count {
		below := 1 + random.IntN(5)
		x, y := random.Uint32N(boardSide<<below), random.Uint32N(boardSide<<below)
		c := tile.Coord{Z: uint8(boardLevel + below), X: boardX<<below + x, Y: boardY<<below + y}
		if isWhite := (x>>below+y>>below)%2 == 1; isWhite && !seen[c] {
			tiles, seen[c] = append(tiles, c), true
		}
	}
	return tiles
}

var pgbenchCount = regexp.MustCompile(`actually processed: (\d+)`)

// startEdits moves random parcels by a few metres. The function that it returns waits for the end, and counts them.
func startEdits(t testing.TB, db *rig.Postgres, rate, seconds int) (wait func() int) {
	script := rig.TempFile(t, "move.sql", fmt.Sprintf(`\set id random(1, %d)
UPDATE parcels SET geom = ST_Translate(geom, 10 * random() - 5, 10 * random() - 5) WHERE id = :id;
`, parcels))
	cmd := db.Client("pgbench", "--no-vacuum", "--protocol=prepared", "--client=4", "--file", script, "--rate", strconv.Itoa(rate), "--time", strconv.Itoa(seconds))
	var output strings.Builder
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return func() int {
		err := cmd.Wait()
		count := pgbenchCount.FindStringSubmatch(output.String())
		if err != nil || count == nil {
			t.Fatalf("pgbench: %v\n%s", err, output.String())
		}
		made, _ := strconv.Atoi(count[1])
		return made
	}
}
