package predict

import (
	"math"
	"slices"
	"testing"
	"time"

	"foretile/tile"
)

// corner is the first tile of a block.
var corner = tile.Coord{Z: 14, X: 4000, Y: 6000}

func beside(at tile.Coord, east, south uint32) tile.Coord {
	return tile.Coord{Z: at.Z, X: at.X + east, Y: at.Y + south}
}

// newBlockSite has an origin that gives 4 × 4 tiles at once, and a model that guesses only what a test offers.
func newBlockSite(t *testing.T) *site {
	s := newSite(t, "motion", 0.5)
	s.BlockSize, s.clients.model = 4, baseModel{}
	return s
}

// offer makes one round of offers for a client, with tokens to spare.
func (s *site) offer(chances map[tile.Coord]float32) {
	client := &session{Source: s.Source, pace: firstPace}
	s.Origin.tokens = maxSavings
	client.openOffers(0)
	for at, chance := range chances {
		client.offer(at, chance, s.now)
	}
	client.closeOffers(s.now)
}

func (s *site) sendAll() (sent []tile.Coord) {
	for g, ok := s.next(); ok; g, ok = s.next() {
		sent = append(sent, g.Coord)
	}
	return sent
}

func TestTheMissesOfOneBlockEarnWhatOneFetchDoes(t *testing.T) {
	whole, one := newBlockSite(t), newSite(t, "motion", 0.5)
	whole.ask(1, corner, 4, 4)
	one.ask(1, corner, 1, 1)
	if got, want := whole.Origin.tokens, one.Origin.tokens; got != want || want <= 0 {
		t.Errorf("16 tiles of a block earned %g tokens, and one tile %g", got, want)
	}
}

func TestSiblingsOfAMissAreNotCreditedToPrefetch(t *testing.T) {
	s := newBlockSite(t)
	s.ask(1, corner, 1, 1)
	earned := s.Origin.tokens
	s.pass(time.Second)
	if hits := s.ask(2, corner, 4, 4); hits != 16 || s.Origin.tokens != earned || s.Counts() != (Counts{}) || s.Origin.shadowMisses != 0 {
		t.Errorf("%d hits took the tokens from %g to %g, and gave %+v", hits, earned, s.Origin.tokens, s.Counts())
	}
}

func TestABlockIsOneGuessAndRanksByAllOfItsTiles(t *testing.T) {
	s := newBlockSite(t)
	lone, column := beside(corner, 8, 0), beside(corner, 4, 0)
	s.offer(map[tile.Coord]float32{lone: 0.5, column: 0.4, beside(column, 0, 1): 0.45, beside(column, 0, 2): 0.4, beside(column, 0, 3): 0.4})
	if sent, want := s.sendAll(), []tile.Coord{beside(column, 0, 1), lone}; !slices.Equal(sent, want) || s.Origin.tokens != maxSavings-2 {
		t.Errorf("sent %v for %g tokens, want %v", sent, maxSavings-s.Origin.tokens, want)
	}
}

func TestABlockThatIsCachedOrOnItsWayIsProtectedAndNotGuessed(t *testing.T) {
	s := newBlockSite(t)
	cached, missed, guessed := corner, beside(corner, 4, 0), beside(corner, 8, 0)
	s.ask(1, cached, 1, 1)
	s.Missed(&Request{Source: s.Source, Coord: missed, Time: s.now})
	s.offer(map[tile.Coord]float32{guessed: 0.9})
	first, _ := s.next()

	siblings := map[tile.Coord]float32{beside(cached, 1, 1): 0.9, beside(missed, 1, 1): 0.9, beside(guessed, 1, 1): 0.9}
	if s.offer(siblings); s.Origin.Waiting() {
		t.Errorf("guessed %v again", s.sendAll())
	}
	s.store(missed)
	s.Loaded(missed, anyTile, Demanded, s.now)
	s.store(guessed)
	first.Done(Fetched, s.now)
	for at := range siblings {
		if unexpected := s.worth[beside(guessed, 3, 3)]; s.worth[at] < 10*unexpected || unexpected == 0 {
			t.Errorf("%v is protected at %g, and a tile that nobody expects at %g", at, s.worth[at], unexpected)
		}
	}
}

func TestAMissWhoseEndIsNeverHeardOfDoesNotStopGuesses(t *testing.T) {
	s := newBlockSite(t)
	s.Missed(&Request{Source: s.Source, Coord: corner, Time: s.now})
	s.pass(time.Minute)
	if s.offer(map[tile.Coord]float32{corner: 0.9}); len(s.sendAll()) != 1 {
		t.Error("the block is still taken to be on its way")
	}
}

func TestAnyTileOfAPrefetchedBlockUsesItOnce(t *testing.T) {
	const took = 200 * time.Millisecond
	s := newBlockSite(t)
	unused := beside(corner, 4, 0)
	for _, at := range []tile.Coord{corner, unused} {
		s.offer(map[tile.Coord]float32{at: 0.9})
		g, _ := s.next()
		s.pass(took)
		s.store(at)
		g.Done(Fetched, s.now)
	}
	s.Origin.tokens = 0
	s.pass(time.Second)
	s.ask(1, beside(corner, 3, 0), 1, 4) // each would have waited for the whole fetch
	s.pass(took / 2)
	s.ask(1, beside(corner, 2, 0), 1, 4) // for half of it
	s.pass(time.Second)
	s.ask(1, beside(corner, 1, 0), 1, 4) // and not at all
	s.pass(time.Hour)
	if want := (Counts{Issued: 2, Used: 1, Wasted: 1, Saved: 6 * took}); s.Counts() != want || math.Abs(s.Origin.tokens-1.5) > 0.02 {
		t.Errorf("got %+v and %g tokens, want %+v and those of one miss", s.Counts(), s.Origin.tokens, want)
	}
}

func TestABlockEndsAtTheLimitsOfItsSet(t *testing.T) {
	s := newBlockSite(t)
	for z, want := range []int{1, 4, 16, 16} {
		if tiles := slices.Collect(s.Block(tile.Coord{Z: uint8(z)})); len(tiles) != want {
			t.Errorf("level %d has the block %v", z, tiles)
		}
	}
}
