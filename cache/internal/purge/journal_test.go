package purge

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache/internal/expiry"
	"foretile/cache/internal/region"
	"foretile/internal/codec"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

var update = flag.Bool("update", false, "write the golden rule file anew")

const goldenTime = 1_798_153_200_000_000_000

// goldenRules has one rule of each kind. The first three are those of version 1.
func goldenRules(t testing.TB) []*rule {
	shaped, err := region.Of(&area.Selector{
		Tiles:   area.TileList{berlin, {Z: 14, X: 1, Y: 2}},
		GeoJSON: []byte(`{"type": "Polygon", "coordinates": [[[2, 48], [3, 48], [3, 49], [2, 48]]]}`),
	})
	if err != nil {
		t.Fatal(err)
	}
	lists := expiry.New(
		expiry.List{Stamp: expiry.Stamp{Time: goldenTime, Expires: goldenTime + 5}, Squares: []tile.Coord{berlin, {Z: 16, X: 7, Y: 9}}},
		expiry.List{Stamp: expiry.Stamp{Time: goldenTime + 60e9, Expires: goldenTime + 1e12}, Squares: []tile.Coord{paris}})
	rules := []*rule{
		{layer: "topp:states", effect: purgeEverything, merged: true},
		{layer: "Straßen 2", effect: effect{verdict: SoftPurged, zoom: area.Zoom{Min: 3, Max: 9}}, area: boxArea(170, -10, -170, 10)},
		{layer: "streets", effect: purgeEverything, area: shaped},
		{layer: "streets", effect: effect{verdict: SoftPurged, zoom: region.AllZooms}, lists: lists, merged: true, lag: 1500},
		{layer: "parcels", effect: effect{verdict: Purged, zoom: region.AllZooms, crs: "EPSG:2056", native: true}, box: tile.Box{West: 26e5, South: 11e5, East: 27e5, North: 12e5}},
		{layer: "parcels", effect: effect{verdict: Purged, zoom: region.AllZooms, crs: "EPSG:2056", native: false}, area: boxArea(7, 46, 8, 47)},
		{layer: everyLayer, effect: effect{verdict: Unverified, zoom: region.AllZooms}},
	}
	for i, r := range rules {
		r.cutoff = goldenTime + int64(i)*1e9
		r.id, r.expires, r.version = fullPurgeAfter(r.layer, r.cutoff-1).id, r.cutoff+1e12, r.cutoff/1000
	}
	return rules
}

func appendEntries(dst []byte, rules []*rule) []byte {
	pieces, _ := entriesOf(rules)
	return append(dst, slices.Concat(pieces...)...)
}

func goldenJournal(t testing.TB) []byte {
	entries := appendEntries(nil, goldenRules(t))
	return append(header{2, int64(headerSize(2) + len(entries)), 7, goldenTime + 1e13, savedHistory{goldenTime - 1e15, 42}}.bytes(), entries...)
}

func TestTheRuleFileKeepsItsFormat(t *testing.T) {
	path := filepath.Join("testdata", "rules-v2")
	if *update {
		if err := os.WriteFile(path, goldenJournal(t), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(path)
	if err != nil || !bytes.Equal(golden, goldenJournal(t)) {
		t.Fatalf("the format has changed without a new version (%v)", err)
	}
	h, rules, err := parseJournal(golden)
	if err != nil || !bytes.Equal(appendEntries(h.bytes(), rules), golden) {
		t.Fatalf("the golden file does not survive reading: %v", err)
	}
	if r := rules[2]; !r.area.Overlaps(tile.WebMercator, berlin) || r.area.Overlaps(tile.WebMercator, tile.Coord{Z: 10, X: 600, Y: 300}) {
		t.Error("the area was misread")
	}
}

func TestAVersion1RuleFileOpensWhole(t *testing.T) {
	golden, err := os.ReadFile(filepath.Join("testdata", "rules-v1"))
	if err != nil {
		t.Fatal(err)
	}
	h, rules, err := parseJournal(golden)
	if err != nil || h.distrustBefore != 7 || h.horizon != goldenTime+1e13 || !bytes.Equal(appendEntries(nil, rules), appendEntries(nil, goldenRules(t)[:3])) {
		t.Fatalf("it was misread: %+v, %v", h, err)
	}
	for _, r := range rules {
		if !bytes.Contains(golden, r.record()) {
			t.Errorf("a proxy that knows only version 1 could not read the rule of %s from Redis", r.layer)
		}
	}
}

func TestAHistoryKeepsItsFormat(t *testing.T) {
	const golden = `1 1798153200000000000 1798153260000000000 42 true "8c1f" c7ed3e5b`
	want := history{goldenTime, goldenTime + 60e9, 42, true, "8c1f"}
	if got, ok := parseHistory(golden); !ok || got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAHeartbeatKeepsItsFormat(t *testing.T) {
	const golden = "1 1798153200000000000 -120000 95000 1798326000000000000 true 0e8eb64b"
	want := heartbeat{1798153200000000000, offset{-120000, 95000}, 1798326000000000000, true}
	if got, ok := parseHeartbeat(golden); !ok || got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestEveryDamagedByteAndEveryCutIsNoticed(t *testing.T) {
	file := goldenJournal(t)
	for i := range file {
		damaged := slices.Clone(file)
		damaged[i] ^= 0x10
		if _, _, err := parseJournal(damaged); err == nil {
			t.Errorf("damage at byte %d passed", i)
		}
		if _, _, err := parseJournal(file[:i]); err == nil {
			t.Errorf("a cut at byte %d passed", i)
		}
	}
}

func FuzzStoredRules(f *testing.F) {
	file := goldenJournal(f)
	f.Add(file)
	_, rules, _ := parseJournal(file)
	for _, r := range rules {
		f.Add(r.record())
	}
	f.Add([]byte(heartbeat{1, offset{2, 3}, 4, true}.String()))
	f.Add([]byte(history{1, 2, 3, true, "run"}.String()))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, _ = parseJournal(data)
		parseHeartbeat(string(data))
		parseID(string(data))
		parseHistory(string(data))
		if len(data) > 5 { // mend the checksum, so that the fuzzer gets past it
			data = slices.Clone(data)
			codec.SetChecksum(data[1:])
		}
		r, err := parseRecord(data)
		if err != nil {
			return
		}
		var x index
		r.ensureOutline()
		r.arrival = 1
		new(hashFilter).mark(r)
		x.add(r)
		(&search{grid: tile.WebMercator, at: berlin, fetchStarted: 0}).check(&x)
		if _, err := parseRecord(r.record()); err != nil {
			t.Fatal("a rule that was read cannot be written")
		}
	})
}

func TestRulesOutliveACrash(t *testing.T) {
	t.Parallel()
	dir, copied := t.TempDir(), t.TempDir()
	p := start(t, dir, 0)
	old := p.now()
	receipt := p.purgeTiles(berlin)
	file, err := os.ReadFile(filepath.Join(dir, journalName))
	if err != nil {
		t.Fatal(err)
	}
	// The crash came in the middle of the next append.
	if err := os.WriteFile(filepath.Join(copied, journalName), append(file, 0, 0, 0, 99, 1, 2), 0o600); err != nil {
		t.Fatal(err)
	}
	again := startWith(t, Options{Dir: copied}, 0)
	if again.servesFromDisk(berlin, old) || !again.servesFromDisk(paris, old) || again.Changes("streets", -1).Version != receipt.Version {
		t.Error("the rules differ after the crash")
	}
	again.purgeTiles(paris)
	again.stop()
	if third := startWith(t, Options{Dir: copied}, 0); third.Stats().Rules != 2 || third.journal.distrustBefore != p.journal.distrustBefore {
		t.Error("an append after the torn one was lost")
	}
}

func TestAfterLostRulesOlderTilesOnDiskAreNeverServed(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(string) error{
		"deleted":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, int64(headerSize(journalVersion))) },
		"garbage":   func(path string) error { return os.WriteFile(path, bytes.Repeat([]byte("x"), 200), 0o600) },
	} {
		dir := t.TempDir()
		p := start(t, dir, 0)
		old := p.now()
		p.purgeTiles(berlin)
		p.stop()
		if err := damage(filepath.Join(dir, journalName)); err != nil {
			t.Fatal(err)
		}
		for run := range 2 {
			p = startWith(t, Options{Dir: dir}, 0)
			if p.servesFromDisk(berlin, old) || !p.servesFromDisk(berlin, p.now()) {
				t.Errorf("%s, run %d: only new tiles should be served", name, run)
			}
			p.stop()
		}
	}
}

func TestARuleFileDeletedInUseIsWrittenAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	start(t, dir, 0).purgeTiles(berlin)
	if err := os.Remove(filepath.Join(dir, journalName)); err != nil {
		t.Fatal(err)
	}
	awaitOneSavedRule(t, dir)
}

type fullDisk struct{ full atomic.Bool }

func (d *fullDisk) WriteState(_, _ int64, write func() error) error {
	if d.full.Load() {
		return errors.New("no space left")
	}
	return write()
}

func TestAFullDiskIsReportedAndCaughtUpWith(t *testing.T) {
	t.Parallel()
	var disk fullDisk
	dir := t.TempDir()
	p := startWith(t, Options{Dir: dir, Disk: &disk, DiskEmpty: true}, 0)
	old := p.now()
	disk.full.Store(true)
	if got := p.purgeTiles(berlin).Stores; !slices.Equal(got, []Recording{{"disk", false, "no space left"}}) {
		t.Errorf("the receipt says %v", got)
	}
	p.expect(t, berlin, old, Purged)
	if _, err := os.Stat(filepath.Join(dir, journalName)); err == nil {
		t.Error("a rule file without the purge was left for the next start to trust")
	}
	disk.full.Store(false)
	awaitOneSavedRule(t, dir)
}

func awaitOneSavedRule(t *testing.T, dir string) {
	t.Helper()
	rig.Eventually(t, "the rule to be written", func() bool {
		file, _ := os.ReadFile(filepath.Join(dir, journalName))
		_, rules, _ := parseJournal(file)
		return len(rules) == 1
	})
}

func TestTheRuleFileShrinksAndRemembersTheHorizon(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := start(t, dir, 0)
	horizon := p.now() + int64(100*time.Hour)
	p.horizon.Store(horizon)
	for range 5 {
		p.Purge(t.Context(), Request{Layer: "streets", Zoom: region.AllZooms})
	}
	p.tidyJournal()
	p.stop()
	file, _ := os.ReadFile(filepath.Join(dir, journalName))
	if _, rules, err := parseJournal(file); err != nil || len(rules) != 1 {
		t.Errorf("the file has %d rules (%v)", len(rules), err)
	}
	if start(t, dir, 0).Store.horizon() < horizon {
		t.Error("rules could retire before the tiles of the last run")
	}
}
