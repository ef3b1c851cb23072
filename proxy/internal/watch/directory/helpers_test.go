package directory

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/tile/area"
)

// scene is a tree over a real directory, with a clock of its own. It is the tree's target.
type scene struct {
	t    testing.TB
	dir  string
	tree *tree
	now  time.Time

	purged   []string // since the last poll began
	skipped  []string
	purges   int
	position []byte
	onPurge  func()
}

func newScene(t testing.TB) *scene {
	// The clock starts early, so that no file looks old merely because the test is slow.
	s := &scene{t: t, dir: t.TempDir(), now: time.Now().Add(-24 * time.Hour)}
	s.restart()
	return s
}

func (s *scene) Purge(_ context.Context, tiles area.TileList) {
	if s.onPurge != nil {
		s.onPurge()
	}
	s.purges++
	for _, c := range tiles {
		s.purged = append(s.purged, c.String())
	}
}

func (s *scene) SetPosition(position []byte) { s.position = position }

func (s *scene) Skip(cause error, attributes ...any) {
	s.skipped = append(s.skipped, strings.ReplaceAll(fmt.Sprint(attributes, " ", cause), s.dir+string(filepath.Separator), ""))
}

// restart leaves nothing but the position.
func (s *scene) restart() {
	s.tree = newTree(s.dir, s)
	s.must(s.tree.restore(s.position))
}

func (s *scene) poll() error {
	s.purged, s.now = nil, s.now.Add(pollInterval)
	return s.tree.poll(context.Background(), s.now)
}

// pollFor returns all that some time's polls purge.
func (s *scene) pollFor(span time.Duration) (purged []string) {
	s.t.Helper()
	for range span / pollInterval {
		s.must(s.poll())
		purged = append(purged, s.purged...)
	}
	return purged
}

// expect checks what the next second purges.
func (s *scene) expect(want ...string) {
	s.t.Helper()
	s.expectWithin(time.Second, want...)
}

func (s *scene) expectWithin(span time.Duration, want ...string) {
	s.t.Helper()
	got := s.pollFor(span)
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.t.Fatalf("purged %d tiles, %.20q; want %d, %.20q", len(got), got[:min(len(got), 9)], len(want), want[:min(len(want), 9)])
	}
}

// expectRest checks that nothing more is purged, now or after a restart.
func (s *scene) expectRest() {
	s.t.Helper()
	s.expectWithin(2 * quietTime)
	s.restart()
	s.expectWithin(2 * quietTime)
}

// expectSkips takes the start of each.
func (s *scene) expectSkips(want ...string) {
	s.t.Helper()
	if !slices.EqualFunc(s.skipped, want, strings.HasPrefix) {
		s.t.Fatalf("skipped %q, want %q", s.skipped, want)
	}
}

func (s *scene) path(name string) string { return filepath.Join(s.dir, name) }

func (s *scene) write(name, text string)  { s.put(name, text, os.O_TRUNC) }
func (s *scene) append(name, text string) { s.put(name, text, os.O_APPEND) }

func (s *scene) put(name, text string, how int) {
	s.must(os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	f, err := os.OpenFile(s.path(name), os.O_WRONLY|os.O_CREATE|how, 0o644)
	s.must(err)
	_, err = f.WriteString(text)
	s.must(err)
	s.must(f.Close())
}

func (s *scene) rename(from, to string) { s.must(os.Rename(s.path(from), s.path(to))) }

// awaitTick returns once a file that is written gets a later time than any before it.
func (s *scene) awaitTick() {
	stampNow := func() int64 {
		s.write(".clock", "x")
		found, _, err := statEntry(s.path(".clock"))
		s.must(err)
		return found.Changed
	}
	for first := stampNow(); stampNow() == first; {
		time.Sleep(time.Millisecond)
	}
}

// writeDays writes files as imposm names them, each with a tile of its own, and returns the tiles.
func (s *scene) writeDays(days, filesEach int) (tiles []string) {
	for day := range days {
		for minute := range filesEach {
			tiles = append(tiles, fmt.Sprintf("14/%d/%d", day, minute))
			s.write(dayFile(day, minute), tiles[len(tiles)-1]+"\n")
		}
	}
	s.awaitTick()
	return tiles
}

func dayFile(day, minute int) string {
	return time.Date(2026, 1, 1+day, 0, minute, 0, 0, time.UTC).Format("20060102/150405.000") + ".tiles"
}

func (s *scene) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
