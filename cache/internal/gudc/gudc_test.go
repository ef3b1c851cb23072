package gudc

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"foretile/tile"
)

// paperTrace is the worked example of the paper.
const paperTrace = "GGGGEAFBCDABCDDDCDDABCDDDCDD"

func learn(t *Table[byte], trace string) *History {
	var h History
	for _, item := range []byte(trace) {
		t.Learn(&h, uint64(item), item)
	}
	return &h
}

func hashOf(context string) (hash uint64) {
	for _, item := range []byte(context) {
		hash = extend(hash, uint64(item))
	}
	return hash
}

// correlation works P out from the paper's formula, directly on a trace.
func correlation(trace, context string, follower byte) float64 {
	var m, e, f float64
	for end := len(context); end < len(trace) && follower != context[len(context)-1]; end++ {
		for x := 1; x <= MaxWindow && end+x <= len(trace) && strings.HasSuffix(trace[:end], context); x++ {
			if trace[end+x-1] == follower {
				m, e, f = m+math.Exp(-float64(x*x)/(2*(MaxWindow/1.96)*(MaxWindow/1.96))), e+float64(x), f+1
			}
		}
	}
	return m / max(e, 1) * f
}

func TestCorrelationsFollowTheFormula(t *testing.T) {
	table := NewTable[byte](12, MaxWindow, MaxWindow)
	learn(table, paperTrace)
	for end := 1; end <= len(paperTrace); end++ {
		for length := 1; length <= min(end, MaxWindow); length++ {
			context, got := paperTrace[end-length:end], map[byte]float32{}
			for _, f := range table.find(hashOf(context)).Followers {
				got[f.Item] = f.P()
			}
			for _, follower := range []byte("ABCDEFG") {
				if want := correlation(paperTrace, context, follower); math.Abs(float64(got[follower])-want) > 1e-4 {
					t.Errorf("P(%s, %c) = %g, want %g", context, follower, got[follower], want)
				}
			}
		}
	}
}

func request(m *Model, trace string) {
	for _, item := range []byte(trace) {
		m.Request(uint64(item), tile.Coord{X: uint32(item)})
	}
}

func TestAScoreSumsOverSuffixes(t *testing.T) {
	m := NewModel(12)
	m.hot.review = math.MaxInt // every tile is a hotspot until the first review
	request(m, paperTrace)
	if len(m.Candidates()) != 3 {
		t.Fatalf("candidates are %v, want A, B and C", m.Candidates())
	}
	last := math.Inf(1)
	for _, c := range m.Candidates() {
		want := 0.0
		for length := 1; length <= MaxWindow; length++ {
			want += correlation(paperTrace, paperTrace[len(paperTrace)-length:], byte(c.ID))
		}
		if math.Abs(float64(c.Score)-want) > 1e-4 || want > last {
			t.Errorf("%c scores %g, want %g and no more than the one before", c.ID, c.Score, want)
		}
		last = want
	}
}

func TestANewHabitReplacesAnOldOne(t *testing.T) {
	table := NewTable[byte](8, 1, 1)
	learn(table, strings.Repeat("AB", 50_000)+strings.Repeat("AC", 400))
	if f := table.find(hashOf("A")).Followers; f[0].Item != 'B' || f[0].P() > f[1].P()/3 {
		t.Errorf("A is followed by %+v", f)
	}
}

func TestOnlyHotspotsAreModelled(t *testing.T) {
	if got := hotspotCount(10_000, 0.75); got != 4096 && got != 4097 { // 10,000 × 0.8⁴
		t.Errorf("N = %d", got)
	}
	if got := hotspotCount(10_000, 1.03); got < 1 || got > 4096 {
		t.Errorf("N = %d for an exponent above 1", got)
	}
	m, random := NewModel(10), rand.New(rand.NewPCG(1, 2))
	draws := rand.NewZipf(random, 1.01, 1, 100_000)
	for range 40_000 {
		m.Request(draws.Uint64()+1, tile.Coord{})
	}
	if !m.Request(1, tile.Coord{}) || m.Request(1<<40, tile.Coord{}) || len(m.hot.counts) > m.hot.limit {
		t.Errorf("the most popular tile must be hot and a new one not, with %d counts at most: there are %d", m.hot.limit, len(m.hot.counts))
	}
}

func TestASavedModelRanksAsBefore(t *testing.T) {
	saved, restored := NewModel(10), NewModel(12)
	request(saved, strings.Repeat(paperTrace, 3))
	if !restored.Restore(saved.Append(nil)) {
		t.Fatal("refused")
	}
	saved.history, saved.hot.review, saved.hot.least = History{}, math.MaxInt, 1
	restored.hot.review, restored.hot.least = math.MaxInt, 1
	request(saved, "AB")
	request(restored, "AB")
	if want := saved.Candidates(); len(want) == 0 || !slices.Equal(restored.Candidates(), want) {
		t.Errorf("candidates are %v, want %v", restored.Candidates(), want)
	}
}
